"""Microsoft Teams. Its Workflows answer 202 to any JSON, and then fail unless it holds an Adaptive Card."""

from typing import Any
from urllib.parse import urlsplit

from knotwise.config.alerts import AlertSettings

_DOMAINS = (".logic.azure.com", ".logic.azure.us", ".api.powerplatform.com", ".webhook.office.com")


def wants_a_card(settings: AlertSettings) -> bool:
    if settings.webhook_format != "auto":
        return settings.webhook_format == "teams"
    return (urlsplit(settings.webhook or "").hostname or "").rstrip(".").endswith(_DOMAINS)


def as_card(lines: list[str]) -> dict[str, Any]:
    """The first line is the heading. A `TextRun`, unlike a `TextBlock`, reads no Markdown, so ids stay text."""
    runs = [
        {"type": "TextRun", "text": line, "weight": "Default" if place else "Bolder"}
        for place, line in enumerate(lines)
    ]
    card = {
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "RichTextBlock", "inlines": [run]} for run in runs],
        "msteams": {"width": "Full"},
    }
    return {
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}],
    }
