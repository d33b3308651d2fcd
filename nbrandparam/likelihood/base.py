"""What a likelihood must do. The optimiser, profiles, samplers and studies know no more of it.

A likelihood is a hashable *form*: it holds no values and no data, which are arguments of its
methods. Its compiled programs therefore serve every problem of that form, and its repr must say
all that they compute. docs/contributing.md defines the terms.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from jax import Array
from jaxtyping import Float, Int

from nbrandparam._arrays import Tensor
from nbrandparam.model.system import System

DataT = TypeVar("DataT", contravariant=True)

MOST_LOST = 0.005  # The weight of failed nodes that a prediction may leave out.

# Maps the coordinates in which derivatives are wanted to working values.
ToWorking: TypeAlias = Callable[[Array], Array]


class Evaluation(NamedTuple):
    """The log-likelihood at a point, with its derivatives in n coordinates."""

    value: Float[Tensor, ""]
    gradient: Float[Tensor, " n"]
    curvature: Float[Tensor, "n n"]  # Fisher's information, or an estimate of it.
    narrowest: Float[Tensor, ""]  # The smallest predicted sd, relative to the data.


class Marginals(NamedTuple):
    """The outputs at each time, as a mixture of pieces with known moments."""

    weights: Float[Array, " pieces"]
    mean: Float[Array, "pieces times outputs"]
    cov: Float[Array, "pieces times outputs outputs"]
    skew: Float[Array, "pieces times outputs"]
    lost: Float[Array, "pieces times outputs"]  # The weight of nodes at which the model failed.
    # Only where some output's noise is not normal; see `blends.Scatter`.
    own: Float[Array, "pieces times outputs"] | None = None
    shape: Float[Array, "pieces times outputs"] | None = None


class Arranged(Protocol):
    """Data as a tree of arrays, in the form that one kind of likelihood wants."""

    @property
    def slots(self) -> Int[Tensor, "conditions layout"]:
        """For each condition, the quantity that fills each of the layout's slots."""


class Predictor(Hashable, Protocol):
    """The form of a predicted distribution."""

    @property
    def system(self) -> System:
        """The model."""

    @property
    def log(self) -> tuple[bool, ...]:
        """By output, whether the pieces describe its logarithm."""

    @property
    def laws(self) -> tuple[str, ...]:
        """By output, how its values scatter within a piece."""

    @property
    def count(self) -> int:
        """The number of pieces."""

    def with_system(self, system: System) -> Predictor:
        """Return the same for another form of the model."""

    def marginals(
        self,
        values: Float[Array, " slots_and_inputs"],
        floors: Float[Tensor, " slots"],
        times: Float[Array, " times"],
    ) -> Marginals:
        """Predict under one condition, from its working values, at ascending times."""


class Density(Hashable, Protocol[DataT]):
    """The form of a log-likelihood, as a sampler needs it. Its methods are pure JAX."""

    @property
    def system(self) -> System:
        """The model."""

    @property
    def predictor(self) -> Predictor:
        """The distribution that it expects of the outputs."""

    @property
    def skewed(self) -> bool:
        """Whether its pieces are gamma densities, which are 0 beyond one end."""

    @property
    def dear(self) -> bool:
        """Whether one evaluation fills a core, so that a CPU gains nothing by batching them."""

    def value(self, working: Array, floor: Tensor, data: DataT, /) -> Float[Array, ""]:
        """Return the log-likelihood; not finite where there is none."""

    def gradient(
        self, working: ToWorking, u: Float[Array, " n"], floor: Tensor, data: DataT, /
    ) -> tuple[Float[Array, ""], Float[Array, " n"]]:
        """Return the log-likelihood at `working(u)`, and its gradient in `u`."""


class Likelihood(Density[DataT], Protocol[DataT]):
    """A `Density` that a batch of the optimiser's lanes can evaluate in one compiled call."""

    def evaluate(
        self,
        working: ToWorking,
        u: Float[Array, " n"],
        floor: Tensor,
        data: DataT,
        temper: Array,
        /,
    ) -> Evaluation:
        """Like `gradient`, with the curvature. `temper` scales any skewness: 0 is the normal."""

    def by_tile(
        self,
        working: ToWorking,
        u: Float[Array, " n"],
        floor: Tensor,
        data: DataT,
        temper: Array,
        /,
    ) -> Evaluation:
        """Like `evaluate`, for each tile of the data's cells, and without their constant."""

    def lane_bytes(self, data: DataT, quantities: int, /) -> int:
        """Estimate the memory of one call of `evaluate`."""


AnyDensity: TypeAlias = Density[Any]
AnyLikelihood: TypeAlias = Likelihood[Any]
