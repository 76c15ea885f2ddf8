"""The changed data of a result, in words and as a table."""

from cmp_pyomo.core.findings import Findings
from cmp_pyomo.report.presentation import Section

MOST_IN_A_SENTENCE = 3


def change_sentence(findings: Findings) -> str:
    """What to change, and how much else to give up."""
    changes, lines = findings.changes, findings.violations
    texts = [f"`{c.name}`: {c.was:.8g} → {c.now:.8g}" for c in changes.itertuples()]
    what = ", and ".join(texts) if len(texts) <= MOST_IN_A_SENTENCE else f"{len(texts):,} values"
    rows = lines[~lines["family"].isin(changes["family"])]
    if not (count := len(set(zip(rows["family"], rows["condition"], strict=True)))):
        return f"Change {what}."
    return f"Change {what}, and give up {count:,} soft condition{'s' * (count > 1)}."


def changes_sections(findings: Findings) -> list[Section]:
    changes = findings.changes
    if changes.empty:
        return []
    # Each with its own digits: in a column of aligned decimals, a small value would be rounded.
    shown = {name: changes[name].map("{:.8g}".format) for name in ("was", "now")}
    return [Section("To change", [changes.assign(**shown)])]
