"""Rewords the engine's advice for someone who has controls, and not a prompt."""

from __future__ import annotations

import re

_REWORDINGS = (
    (r"\bpass ignore='([^']*)'", r"make \1 unused"),
    (r"\bpass missing='?(.+?)'?(?=\.(\s|$))", r"type \1 under “missing” in the reading options"),
    (r"\bmissing=('[^']*')", r"\1 under “missing” in the reading options"),
    (
        r"\b(delimiter|header|encoding|decimal|sheet|origin|time_unit|date_format)=(?=[\s.,])",
        r"the reading option “\1”",
    ),
    (r'(pass|with) subject=\["group", "id"\]', "choose another column for the individual"),
    (
        r"(widen the range|Widen them) with rp\.Estimate\(\.\.\., bounds=\.\.\.\)",
        r"\1 under lower bound and upper bound, on the Model tab",
    ),
    (r"rp\.Estimate\(\.\.\., by=\.\.\.\)", "“differs by” on the Model tab"),
    (r"Fit again with starts=\[fit\.values\], give", "Raise “starts” on the Fit tab, give"),
    (r"Try starts=(\d+)", r"Set “starts” to \1 on the Fit tab"),
    (r"See fit\.optima: the", "The"),
    (r"[:;] (see )?fit\.optima", ""),
    (r"Run profile\(\) or information\(\)", "Look at the Profiles tab"),
    (r"\bprofile\(\)", "the Profiles tab"),
    (r"Run check\(\)", "Use the Check tab"),
    (r", (profiles)?\.fit; use (it|that one) from here on", ""),
    (r"method='auto'", "the likelihood “chosen automatically”"),
    (r"method='surrogate'", "the likelihood “moment matching”"),
    (r"method='exact'", "the likelihood “exact”"),
    (r"\b(solver|density|scale|moments)='(\w+)'", r"the \1 “\2”"),
    (r" in rp\.Model\b", ", under Solver on the Model tab"),
    (r", with rp\.Noise\(\.\.\., df=4\)", ", on the Model tab"),
    (r"\brp\.Mixture\b(?!\()", "two subpopulations (×2 on the Model tab)"),
    (r"'eps': rp\.Noise\(1\)", "the distribution Noise"),
    (r"\brp\.(LogNormal|LogitNormal|Normal|ShiftedGamma)\b(?!\()", r"the distribution \1"),
    (r"with subject= in rp\.Data", "under “subject” on the Data tab"),
)
_PATTERNS = [(re.compile(pattern), text) for pattern, text in _REWORDINGS]


def reworded(message: str) -> str:
    """Name the control wherever a message names an argument or a call."""
    for pattern, text in _PATTERNS:
        message = pattern.sub(text, message)
    return message
