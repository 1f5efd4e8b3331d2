"""What to write in place of what R's formulas say. Each hint is a sentence to append, or nothing."""

import re

_BY_NAME = {
    ("offset",): "Leave it out of the formula, and give the offset's column as offset=.",
    ("cbind",): "For successes and failures, put the successes on the left, and give family='binomial' and trials=.",
    ("Surv",): "Put the time on the left, and give family='cox' and event=.",
    ("cluster",): "Leave it out of the formula, and give the column as clusters=.",
    ("factor", "ordered"): "Write C(x) for a factor.",
    ("relevel",): "Write C(x, contr.treatment('level')) to choose the reference.",
    ("interaction",): "Write a:b for an interaction.",
    ("ns", "s", "rcs", "pspline"): "Write cr(x, df=4) for a natural spline.",
    ("ifelse",): "Write np.where(test, yes, no).",
    ("pmin", "pmax"): "Write np.minimum(a, b) or np.maximum(a, b).",
    ("mean", "median", "sd", "var", "quantile"): "Write x.mean(), x.median(), x.std(), x.var() or x.quantile(0.25).",
    ("rank",): "Write x.rank().",
    ("cut",): "Write C(np.digitize(x, [10, 20])).",
    ("c",): "Write a list as [1, 2].",
    ("TRUE", "FALSE", "T", "F"): "Write True or False.",
    ("pi",): "Write np.pi.",
}
_BY_PATTERN = {
    r"\bas\.(factor|character|ordered)\(": "Write C(x) for a factor.",
    r"\bas\.(numeric|integer|double)\(": "Write I(x.astype(float)) for numbers.",
    r"%in%": "Write x.isin([1, 2]) for %in%.",
    r"%%|%/%": "Write % for %%, and // for %/%.",
    r"&&|\|\||!(?!=)": "Write &, | and ~ for and, or and not, with each comparison in parentheses.",
    r"\w\$\w": "Name a column alone, without its table.",
    r"\w::\w": "Write a function's name without its package.",
    r"\blog\([^(),]*,": "Write log2(x), log10(x) or I(log(x) / log(base)).",
    r"[<>=][^()]*[&|]|[&|][^()]*[<>=]": "Put each comparison in parentheses, as in (a > 0) & (b > 0).",
}


def for_name(name: str) -> str:
    return next((f" {hint}" for names, hint in _BY_NAME.items() if name in names), "")


def for_code(code: str) -> str:
    """For code that cannot be read or run."""
    return next((f" {hint}" for pattern, hint in _BY_PATTERN.items() if re.search(pattern, code)), "")
