"""What each argument and call in a message is in the Workbench, and on the command line."""

from __future__ import annotations

from typing import NamedTuple

QUOTED = r"""'[^']*'|"[^"]*\""""
SCALAR = rf"{QUOTED}|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
DICT = r"\{(?:[^{}]|\{[^{}]*\})*\}|\[[^\[\]]*\]|True"


class Advice(NamedTuple):
    """A control's label stands in curly quotes. `command` is None where there is no option."""

    workbench: str
    command: str | None = None


def _reading(name: str) -> Advice:
    return Advice(f"the reading option “{name}”", f"--{name.replace('_', '-')}")


_READING = "sheet header delimiter encoding decimal missing origin time_unit date_format"
ARGUMENTS = {name: _reading(name) for name in _READING.split()} | {
    "table": Advice("the list of tables", "--table"),
    "time": Advice("the choice of time", "--time"),
    "outputs": Advice("the choice of measurements", "--measured"),
    "subject": Advice("the choice of the individual's column", "--subject"),
    "conditions": Advice("“group by” on the Data tab", "--groups"),
    "where": Advice("a filter", "--where"),
    "wide": Advice("“layout”", "--layout"),
    "doses": Advice("“doses” on the Data tab", "--doses"),
    "ignore": Advice("the role “unused”", "--ignore"),
    "sd": Advice("a column of SDs", "--sd"),
    "sem": Advice("a column of SEMs", "--sem"),
    "n": Advice("the number behind each mean", "--n"),
    "censored": Advice("“Groups and detection limits” on the Data tab"),
    "lookup": Advice("the plate map"),
    "blank": Advice("“blank wells to subtract” on the Data tab"),
    "compensate": Advice("“Compensate” on the Data tab"),
    "starts": Advice("“starts” on the Fit tab", "--starts"),
    "split": Advice("“split” on the Fit tab"),
}

_FAMILY = "LogNormal|LogitNormal|Normal|ShiftedGamma"
# Whole phrases, for which the name of a control would not make a sentence. Of two that begin at
# one place, the first is taken.
PHRASES = {
    # Reading
    rf"pass ignore=({QUOTED})": Advice(r"give \1 the role “unused”", r"use --ignore \1"),
    rf"ignore=({QUOTED}) keeps them": Advice(
        r"To keep them, give \1 the role “unused”", r"--ignore \1 keeps them"
    ),
    r"pass missing='([^']*)'": Advice(
        r"type “\1” under the reading option “missing”", r"use --missing '\1'"
    ),
    r'pass subject=\["group", "id"\]': Advice(
        "number the individuals through all groups, in the file",
        "give --subject both the group's column and the individual's",
    ),
    r'name the columns that together tell them apart: subject=\["group", "id"\]': Advice(
        "give each a name of its own, in the file",
        "give --subject all the columns that together tell them apart",
    ),
    r"leave subject= out": Advice(
        "choose no column for the individual", "give --subject no column"
    ),
    r"that subject= names the column that": Advice(
        "that the individual's column is the one that", "that --subject names the column that"
    ),
    r"subject= or a wide layout": Advice("a column of wells, or a wide layout"),
    r"with subject= in rp\.Data": Advice("on the Data tab"),
    r"Choose another name in outputs= or conditions=, written as \{.*?\}": Advice(
        "Rename that column in the file"
    ),
    r"For flags like 1 or yes, pass censored=.*": Advice(
        "For flags like 1 or yes, choose “1 is below” or “1 is above” on the Data tab."
    ),
    r"Check where=:": Advice("Check the filter:", "Check --where:"),
    r"Check lookup=:": Advice("Check the plate map:"),
    r"a column of where=": Advice("a filtered column"),
    r" To choose blanks by a column, write blank=\{.*?\}\.": Advice(""),
    r"blank=('[^']*') subtracts it": Advice(
        r"to subtract it, type \1 under “blank wells to subtract” on the Data tab"
    ),
    r"needs n= and one of sd= and sem=, as in .*?n='N'": Advice(
        "needs a column of SDs or SEMs, and the number behind each mean",
        "needs --n, and --sd or --sem",
    ),
    rf"Give each its name, as in outputs=(?:{DICT})": Advice(
        "Choose one under “kind of measurement”", "Choose one with --kind"
    ),
    rf"Give each its name, as in doses=(?:{DICT})": Advice(
        "Say where each goes, on the Data tab", "Say where each goes, as in --doses depot=AMT:1"
    ),
    rf"write outputs=(?:{DICT})": Advice("choose its “kind of measurement”", "use --kind"),
    rf"as in doses=(?:{DICT})": Advice("under “doses” on the Data tab", "as in --doses depot=AMT"),
    r"Several columns for an output, a list of times and subject=True .*": Advice(
        "These choices need a column for each replicate or for each time. Change the “layout”.",
        "These options need --layout columns or --layout rows.",
    ),
    r"List the columns and their times: outputs=.*": Advice(
        "Put each time into its column's heading, in the file."
    ),
    rf"(List them|List those that are replicates): outputs=(?:{DICT})": Advice(
        "Choose the columns on the Data tab"
    ),
    r'conditions="heading" tells them apart': Advice(
        "For groups, open the file on the Start tab", "Without --groups they are told apart"
    ),
    r'pass conditions="heading"': Advice("open the file on the Start tab", "leave --groups out"),
    r"conditions='[^']*' tells them apart": Advice(
        "For groups, put each title into a column of its own, in the file"
    ),
    r", or give the times with time=\[\.\.\.\]": Advice(""),
    r"Choose one, as in table=('[^']*'|\d+)\. table=.*": Advice(
        "Choose one in the list of tables.", r"Choose one, as in --table \1, or several to join."
    ),
    r"or is False if there are none": Advice("or is 0 if there are none"),
    r"List the files by time, as in Data\.read\(.*\), or in a table with a column of their names": (
        Advice("List the files in a table with a column of times, and open that on the Data tab")
    ),
    r" For a DataFrame of measurements, use Data\(frame, \.\.\.\)\.": Advice(""),
    r"Pass levels=\[\] to": Advice("Give it the role “group” to", "Give --levels no column, to"),
    rf"Say whose control (.*) is, as in reference=(?:{DICT})": Advice(
        r"Say whose control \1 is, on the Start tab",
        r"\1 is in several factors. Give --reference a control for each factor",
    ),
    r"use rp\.Data\.read": Advice("use the Start tab", "use nbrandparam analyse"),
    # The model and its population
    r"with rp\.Estimate\(\.\.\., bounds=\.\.\.\)": Advice(
        "under “lower bound” and “upper bound” on the Model tab"
    ),
    r"Give bounds=\(low, high\) with low above 0": Advice("Type a “lower bound” above 0"),
    r"rp\.Estimate\(\.\.\., by=\.\.\.\)": Advice("“differs by” on the Model tab"),
    r"without rp\.Known": Advice("without the tick under “known”"),
    r"as rp\.Known": Advice("as “known” on the Model tab"),
    r"use rp\.Known": Advice("tick “known” on the Model tab"),
    r"with rp\.Noise\(\.\.\., df=4\)": Advice("with “heavy tails” on the Model tab"),
    r"'eps': rp\.Noise\(1\)": Advice("the distribution Noise for eps"),
    r"Add one, such as '[^']*': rp\.Normal\(1, 0\.1\); or, .*": Advice(
        "Choose one on the Model tab; or, for a known input, choose “From the data” there."
    ),
    r"or an rp\.Normal, rp\.LogNormal or rp\.HalfNormal": Advice(
        "or a normal, lognormal or half-normal"
    ),
    r"rp\.Mixture\b(?!\()": Advice("two components (on the Model tab)"),
    rf"(?:(?<=\. )|^)rp\.({_FAMILY})\b(?!\()": Advice(r"On the Model tab, \1"),
    rf"rp\.({_FAMILY})\b(?!\()": Advice(r"\1 (on the Model tab)"),
    r"max_steps in rp\.Model": Advice("“max_steps” on the Model tab"),
    r"solver='(\w+)'": Advice(r"the solver “\1” on the Model tab"),
    r" For a Python function, use rp\.Model\.from_function\.": Advice(""),
    r"Write a model of that size as Python functions, with rp\.Model\.from_ode": Advice(
        "Shorten it: a larger model can be given only from Python"
    ),
    r"use rp\.load\(path, model=\.\.\.\)": Advice("open it from Python, with the model"),
    r"in rp\.library": Advice("of a template"),
    rf"as in levels=(?:{DICT})": Advice("with “Add a level” on the Model tab"),
    rf"(and an amount), as in (?:{DICT})": Advice(r"\1, as in depot: amount = 100"),
    r"pass series=True": Advice("tick “same individuals”"),
    rf"Name its batches, as in conditions=(?:{DICT})": Advice(
        "Name its batches under “conditions”, as in Cage = 1, 2, 3"
    ),
    r"(Say which .* is meant), as in conditions=\{'([^']*)': '?([^']*?)'?\}": Advice(
        r"\1, as in: mean of y at 30 under \2 = \3"
    ),
    r"Say which doses are meant, as in doses=.*": Advice(
        "The data have several regimens, and one can be chosen only from Python."
    ),
    rf"Add (?:it to conditions=|conditions=(?:{DICT}))": Advice(
        "Choose its column under “group by” on the Data tab"
    ),
    # Fitting, and what follows
    r"Fit again with starts=\[fit\.values\]": Advice(
        "Raise “starts” on the Fit tab", "Raise --starts"
    ),
    r"Try starts=(\d+)": Advice(r"Set “starts” to \1 on the Fit tab", r"Try --starts \1"),
    r"See fit\.optima: the": Advice("The"),
    r"[:;] (see )?fit\.optima": Advice(""),
    r", (profiles)?\.fit; use (it|that one) from here on": Advice(""),
    r"Run profile\(\) or information\(\)": Advice("Look at the Profiles tab", "Read the profiles"),
    r"profile\(\) gives": Advice("the Profiles tab gives", "the profiles give"),
    r"\bprofile\(\)": Advice("the Profiles tab", "the profiles"),
    r"Run check\(\)": Advice("Use the Check tab"),
    r"use rp\.study": Advice("use “Run study” on the Design tab"),
    rf"which one gets a dose, as in doses=(?:{DICT})": Advice(
        "which one gets a dose, on the Data tab"
    ),
    r"so individuals\(\) has": Advice("so the table of individuals has"),
    r" (table\(\) adds 95% intervals|curve\(\) compares the typical curves)\.": Advice(""),
    r"Use resume=": Advice("Press “Run study” on the Design tab to go on"),
    r"starts='fit'": Advice("the start “around the fit” on the MCMC tab"),
    r"method='adaptive-metropolis'": Advice(
        "the method “adaptive Metropolis” on the MCMC tab", "--sample adaptive-metropolis"
    ),
    r"method='auto'": Advice(
        "the likelihood “chosen automatically” on the Fit tab", "--method auto"
    ),
    r"method='surrogate'": Advice(
        "the likelihood “moment matching” on the Fit tab", "--method surrogate"
    ),
    r"method='exact'": Advice("the likelihood “exact” on the Fit tab", "--method exact"),
    r"\b(density|scale|moments)='(\w+)'": Advice(r"\1 “\2” (under moment matching on the Fit tab)"),
}
