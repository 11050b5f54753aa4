"""Every config key and what it accepts, read off the settings' JSON schema."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from knotwise.config.settings import Settings

Schema = dict[str, Any]

SECTIONS = tuple(name for name in Settings.model_fields if name != "preset")


@dataclass(frozen=True)
class Key:
    forms: tuple[Schema, ...]
    """The alternatives that a value may take."""

    @classmethod
    def of(cls, schema: Schema) -> "Key":
        forms = tuple(form for form in schema.get("anyOf", [schema]) if form.get("type") != "null")
        return cls(forms)

    @property
    def choices(self) -> list[str]:
        return [choice for form in self.forms for choice in _choices(form) if isinstance(choice, str)]

    @property
    def takes_any_text(self) -> bool:
        return any(form.get("type") == "string" and not (_choices(form) or "format" in form) for form in self.forms)

    def takes(self, kind: str) -> bool:
        """Whether some form is of this JSON type."""
        return any(form.get("type") == kind for form in self.forms)

    @property
    def element(self) -> "Key | None":
        """What the list form holds, if there is one."""
        lists = [form for form in self.forms if form.get("type") == "array"]
        return Key.of(lists[0].get("items") or lists[0]["prefixItems"][0]) if lists else None

    @property
    def accepts(self) -> str:
        """In words, to follow "must be"."""
        if any("format" in form for form in self.forms):
            return "a time"
        return _either([words for form in self.forms for words in _describe(form)])


@cache
def catalogue() -> dict[str, Key]:
    """The keys by their dotted names, in the order of their declaration."""
    schema = Settings.model_json_schema()
    keys = {"preset": Key.of(schema["properties"]["preset"])}
    for section in SECTIONS:
        definition = schema["$defs"][schema["properties"][section]["$ref"].rpartition("/")[2]]
        keys |= {f"{section}.{name}": Key.of(key) for name, key in definition["properties"].items()}
    return keys


def _choices(form: Schema) -> list[Any]:
    return [form["const"]] if "const" in form else form.get("enum", [])


def _describe(form: Schema) -> list[str]:
    if choices := _choices(form):
        return [f'"{choice}"' if isinstance(choice, str) else str(choice) for choice in choices]
    match form.get("type"):
        case "boolean":
            return ["true", "false"]
        case "integer":
            return [f"a whole number{_limits(form)}"]
        case "number":
            return [f"a number{_limits(form)}"]
        case "array" if "prefixItems" in form:
            most = ", ".join(str(item["maximum"]) for item in form["prefixItems"])
            return [f"a list of whole numbers up to [{most}]"]
        case "array":
            return [f"a list (each {Key.of(form['items']).accepts})"]
    return ["text"]


def _limits(form: Schema) -> str:
    if "minimum" in form and "maximum" in form:
        return f" from {form['minimum']:,} to {form['maximum']:,}"
    words = {"minimum": "of at least", "exclusiveMinimum": "above", "maximum": "up to", "exclusiveMaximum": "below"}
    return " and".join(f" {word} {form[limit]:,}" for limit, word in words.items() if limit in form)


def _either(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
