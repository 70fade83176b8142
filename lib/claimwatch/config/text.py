"""How free text becomes features."""

from pydantic import Field

from claimwatch.config.section import Section


class TextEncoderSettings(Section):
    model: str = "sentence-transformers/all-MiniLM-L6-v2"
    # A folder that holds a model. It stands over `model`.
    path: str | None = None
    # How many numbers stand for each text.
    components: int = Field(16, ge=1, le=128)

    @property
    def source(self) -> str:
        return self.path or self.model
