"""A fit's figures in words, with costs as costs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

__all__ = ["Units"]


class Units(NamedTuple):
    """A log with nothing but `costs` has its values shown as costs, and its gains as savings."""

    costs: bool

    @classmethod
    def of(cls, report: Mapping[str, Any]) -> "Units":
        return cls("cost" in report["roles"] and "reward" not in report["roles"])

    def figure(self, value: float) -> str:
        return f"{(-value if self.costs else value) + 0.0:.4g}"

    def interval(self, ends: Sequence[float]) -> str:
        return " to ".join(map(self.figure, ends[::-1] if self.costs else ends))

    def scored_as(self, report: Mapping[str, Any]) -> str:
        return str(report["scored_as"].replace("reward", "cost" if self.costs else "reward"))

    def one_more(self, report: Mapping[str, Any]) -> str | None:
        """What a larger budget would earn."""
        estimate = report["one_more"]
        if not estimate:
            return None
        return (
            f"With a budget of {report['budget'] + 1} in place of {report['budget']}, the whole "
            f"fleet would {'save' if self.costs else 'earn'} {estimate['gain']:.3g} more a "
            f"period, in the model (± {estimate['error']:.2g} from simulating it)."
        )

    def headline(self, report: Mapping[str, Any]) -> str | None:
        """The gain over the log's policy, with its own interval."""
        if report["gain"] is None:
            return None
        if report["misread"]:
            return "No gain can be stated, as the log may not mean what it was taken to"
        low, high = report["gain_interval"]
        return (
            f"{'Saving' if self.costs else 'Gain'} over the logged policy: {report['gain']:+.3g} "
            f"(90% interval {low:+.3g} to {high:+.3g})"
        )
