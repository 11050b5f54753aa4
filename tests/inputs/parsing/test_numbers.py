import polars as pl
import pytest

from knotwise.exceptions import InputError


@pytest.fixture
def read_values(read_text):
    def read_column(texts, delimiter=";", **keys):
        lines = [f'{row}{delimiter}"{text}"' for row, text in enumerate(texts)]
        return read_text("\n".join([f"time{delimiter}value", *lines]), **keys)

    return read_column


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1,5", "1.234", "1.234.567,89", "-,5", "1,5E+03"], [1.5, 1234, 1234567.89, -0.5, 1500]),
        (["1.5", "1,234", "1,234,567.89", "-.17", "12,34,567"], [1.5, 1234, 1234567.89, -0.17, 1234567]),
        (["1 234,5", "1\u00a0234", "1\u202f234 €", "12,5 %"], [1234.5, 1234, 1234, 12.5]),
        (["$1,234.50", "-$3", "$-3", "($4.25)", "CHF 1'234.5", "£ 7"], [1234.5, -3, -3, -4.25, 1234.5, 7]),
        (["−2.5", "2.5-", "+2", " 3 ", "１２", "1e-3"], [-2.5, -2.5, 2, 3, 12, 0.001]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["0.123", "1.234"], [0.123, 1.234]),
    ],
)
def test_spellings(read_values, texts, values):
    assert read_values(texts).values == values


def test_the_usual_tokens_for_missing_are_dropped_and_counted(read_values):
    tokens = ["", ".", "..", ":", ": c", "-", "–", "***", "NA", "n/a", "NaN", "null", "#N/A", "#DIV/0!", "inf", "\\N"]
    series = read_values([*tokens, "1"])
    assert (series.values, series.panel.n_dropped.tolist()) == ([1], [len(tokens)])


def test_three_digits_after_a_mark_go_by_the_delimiter_or_are_asked_about(read_values):
    assert read_values(["1,234", "999"], ",").values == [1234, 999]
    assert read_values(["1.234", "999"], ",").values == [1.234, 999]
    guessed = read_values(["1,234", "999"], ";")
    assert guessed.values == [1.234, 999]
    assert "input.decimal" in guessed.notes
    for texts, delimiter in ((["1.234"], ";"), (["1,234"], "\t")):
        with pytest.raises(InputError, match=r"input\.decimal"):
            read_values(texts, delimiter)
    assert read_values(["1.234"], decimal=",").values == [1234]


@pytest.mark.parametrize("text", ["<1", "about 5", "12 kg", "1.2.3", "1,5", "5k", "1 2", "3-4"])
def test_anything_else_is_quoted_with_its_row(read_values, text):
    with pytest.raises(InputError, match=f'Row 4 .*"{text}".*input.replace'):
        read_values(["1.5", "2.5", text])


def test_the_settings_that_settle_an_odd_value(read_values):
    texts = ["1", "<1", "-", "-999"]
    assert read_values(texts, replace=["<1=0.5", "-=0"]).values == [1, 0.5, 0, -999]
    assert read_values(texts, missing_values=["<1", -999]).values == [1]
    dropped = read_values(texts, unreadable="drop")
    assert (dropped.values, dropped.panel.n_dropped.tolist()) == ([1, -999], [2])
    assert 'row 3 ("<1")' in dropped.notes


def test_a_code_for_missing_is_found_in_single_precision(read):
    frame = pl.DataFrame({"time": [1, 2], "value": pl.Series([-99.99, 1], dtype=pl.Float32)})
    assert read(frame, missing_values=[-99.99]).values == [1]
