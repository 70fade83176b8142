"""The optional libraries."""

from importlib.util import find_spec

from claimwatch.errors import ConfigError

NEURAL = ("torch", "sentence_transformers")


def require_neural(what: str) -> None:
    if not all(map(find_spec, NEURAL)):
        raise ConfigError(
            f"{what} needs the extra neural. In claimwatch's folder, run: pip install '.[neural]'"
        )
