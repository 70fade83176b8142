import pytest

from claimwatch.runtime.progress import log
from claimwatch.runtime.redact import redact


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3a://key:se/cr@et@bucket/claims", "s3a://***@bucket/claims"),
        ('read "https://token@host/a.csv".', 'read "https://***@host/a.csv".'),
        ("https://host/a.csv?sv=1&sig=se/cret", "https://host/a.csv?***"),
        ("https://host/a.csv?user=a@b&sig=secret", "https://***"),
        ("postgresql+psycopg2://me:p?w=d@host/db", "postgresql+psycopg2://***"),
        ("jdbc:sqlserver://host;password=secret", "jdbc:sqlserver://host;***"),
        ("a://u:p@one and b://u:p@two", "a://***@one and b://***@two"),
    ],
)
def test_credentials_are_hidden(text, shown):
    assert redact(text) == shown


@pytest.mark.parametrize(
    "text",
    [
        "s3a://bucket/claims/year=2020/part-?.csv",
        "abfss://container@account/claims",
        "file:///home/a@b/claims.csv",
        "Did you mean a@b? x=1",
    ],
)
def test_other_text_is_unchanged(text):
    assert redact(text) == text


def test_the_log_holds_no_credentials(caplog):
    log.warning("Reading %s", "s3a://key:secret@bucket/100%")
    assert caplog.messages == ["Reading s3a://***@bucket/100%"]
