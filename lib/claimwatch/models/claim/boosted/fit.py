"""Tune and fit a model, and fit it again under other weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from claimwatch.models.arrays import Floats
from claimwatch.models.claim.boosted.model import Boosted
from claimwatch.models.claim.boosted.responses import COMPLETING
from claimwatch.models.claim.boosted.training import Training
from claimwatch.models.claim.boosted.tuning import Candidates, Outcomes, Tuning, tune
from claimwatch.models.claim.features import Feature
from claimwatch.models.claim.panel import Panel
from claimwatch.models.claim.pattern import panel_warnings


@dataclass(frozen=True)
class Recipe:
    """What a bootstrap holds fixed."""

    features: Sequence[Feature]
    candidates: Candidates
    tuning: Tuning
    # By cohort, as `Completion.loadings`.
    loading: Floats
    seed: int

    def fit(self, panel: Panel, outcomes: Outcomes | None = None) -> Boosted:
        outcomes = outcomes or Outcomes(panel, self.features, self.candidates, self.seed)
        responses = outcomes.responses(self.loading)
        training = Training(panel, self.features, responses, self.candidates.published, self.seed)
        return training.fit(self.tuning.depth, self.tuning.rounds)

    def warnings(self, panel: Panel) -> Iterator[str]:
        yield from panel_warnings(panel)
        if self.tuning.untried:
            yield "The history is too short to cross-validate, so the settings are untried."
        if self.candidates.model not in COMPLETING and not panel.shape.has_status:
            yield "With no status, a claim counts as settled if it paid nothing in the last period."


def fit_boosted(
    panel: Panel, features: Sequence[Feature], candidates: Candidates, seed: int
) -> tuple[Boosted, Recipe]:
    tuning = tune(panel, features, candidates, seed)
    outcomes = Outcomes(panel, features, candidates, seed)
    recipe = Recipe(features, candidates, tuning, outcomes.loadings([tuning.quantile])[0], seed)
    return recipe.fit(panel, outcomes), recipe
