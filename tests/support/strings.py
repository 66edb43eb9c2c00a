"""Every string that the page, a certificate or a report can show.

`python tests/support/strings.py` prints those that the Portuguese catalogue lacks, ready to paste into it.
"""

import ast
import json
import re
from itertools import count
from pathlib import Path

ROOT = Path(__file__).parents[2]
_LITERAL = r"""(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')"""

# The page shows the errors of these, and translates them by their pattern.
ERRORS_OF = (
    *(f"calibration/{name}.py" for name in ("chain", "comparison", "entry", "fixed_points", "register")),
    *(f"calibration/{name}.py" for name in ("standards", "times", "worksheet", "database", "points")),
    *(f"workflows/calibration/{name}.py" for name in ("bench", "drafts", "inventory", "people", "curves")),
    *(
        "workflows/sampling.py",
        "config/numbers.py",
        "web/*.py",
        "fusion/pitot/*.py",
        "workflows/experiment*.py",
        "workflows/zero*.py",
        "workflows/point*.py",
        "workflows/alarm*.py",
        "web/laboratory/*.py",
    ),
)
# Words that come as data: qualities, verdicts, statuses, and the terms of a budget.
WORDS = (
    *("Bore", "Rule", "Density", "Coefficient", "Flow", "Meter", "traverse", "method", "readings", "centre"),
    *("high", "low", "turbulence", "gradient", "inclination", "fluctuation", "blockage", "positioning"),
    *("few_points", "integration", "distortion", "tape", "deposit", "transmitter", "repeatability"),
    *("{0}, {1} points a radius", "every point", "gamma", "merged", "scan {0}, {1}"),
    *("good", "uncertain", "bad", "random", "systematic", "normal", "rectangular", "water"),
    *("pass", "conditional pass", "conditional fail", "fail", "expired", "uncalibrated"),
    *("in force", "past", "awaiting approval", "withdrawn: {0}", "superseded by {0}: {1}"),
    *("fit", "drift", "hysteresis", "lack of fit", "resolution", "scatter of the readings", "standard {0}"),
    *("bath, {0}", "radial", "axial", "stability", "the laboratory's certificate", "standard", "bath"),
    *("as found, {0}", "as left, {0}", "{0}: {1}", ' Did you mean "{0}"?', "reference", "indication"),
    *("temperature", "humidity", "pressure", "range", "date", "tolerance", "serial", "unit", "replace"),
    *("water holdup", "oil holdup", "void fraction", "water height", "solid velocity", "slip factor"),
    *("flow", "velocity", "base flow", "mass flow", "density", "the flows are bad or at rest"),
)


def _pattern(node, numbers):
    """An f-string's text, with a number for each part that varies."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return re.sub(r"\{[\w:]*\}", lambda _: f"{{{next(numbers)}}}", node.value)
    if isinstance(node, ast.JoinedStr):
        return "".join(_pattern(part, numbers) for part in node.values)
    return f"{{{next(numbers)}}}"


def _texts(node):
    if isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str)):
        text = re.sub(r"(\{\d+\}){2,}|\{(\{\d+\})\}", r"\1\2", _pattern(node, count()))
        if re.search(r"[a-z]{2}\S* | [a-z]{2}", text):
            numbers = count()
            yield re.sub(r"\{\d+\}", lambda _: f"{{{next(numbers)}}}", text)
    elif not isinstance(node, ast.Dict):
        for child in ast.iter_child_nodes(node):
            yield from _texts(child)


def messages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
        named = isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) in (
            "message",
            "hint",
            "how_many",
        )
        if named or re.search(r"(?<!Runtime)Error$|table\.error$|^warnings\.append$|^about$", called):
            yield from _texts(node)


def prose(path):
    """Every string of a module that has words in it, and is not marked or for the programmer."""
    tree = ast.parse(path.read_text())

    def within(node):
        called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
        if isinstance(node, ast.Raise) or (
            isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        ):
            return
        if isinstance(node, ast.JoinedStr | ast.Constant):
            yield from _texts(node)
        elif called not in ("_", "N_"):
            for field, children in ast.iter_fields(node):
                for child in children if isinstance(children, list) else [children]:
                    if (
                        isinstance(child, ast.AST)
                        and getattr(child, "arg", "") not in ("loc", "textcoords")
                        and field != "annotation"
                    ):
                        yield from within(child)

    return [text.rstrip(">") for text in within(tree)]


def marked(path):
    """What is passed to `_`, `N_` or `t`. It must be a literal, or nobody could find it."""
    text = path.read_text()
    if path.suffix == ".py":
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("_", "N_"):
                assert isinstance(node.args[0], ast.Constant), f"{path}:{node.lineno}: not a literal"
                yield node.args[0].value
        return
    for found in re.finditer(rf"(?<![\w.$])[t_]\(\s*({_LITERAL})?", text):
        assert found[1], f"{path}: not a literal: {text[found.start() :][:60]}"
        yield ast.literal_eval(found[1])


def visible(html):
    """The text of an HTML file or a template, and its labels, without what is computed."""
    html = re.sub(
        r"(?s)<(style|script|noscript|title)\b.*?</\1>|\{% block style %\}.*?\{% endblock %\}", "", html
    )
    html = re.sub(r"(?s)\{\{.*?\}\}|\{%.*?%\}|\{#.*?#\}|<!--.*?-->|&\w+;", "<>", html)
    found = [
        *re.findall(r'aria-label="([^"<]+)"', html),
        *re.findall(r">([^<>]+)<", re.sub(r"<([^<>]|<>)+>", "<>", html)),
    ]
    return [text.strip() for text in found if re.search(r"[A-Za-z]{3}", text) and text.strip() != "rigfuse"]


def flags():
    cells = re.findall(r"(?m)^\| (`[^|]+)", (ROOT / "docs/reference/flags.md").read_text())
    return {word.replace("_", " ") for word in re.findall(r"`([a-z_]+)", " ".join(cells))}


def wanted():
    sources = (
        "reports/**/*.py",
        "reports/templates/*",
        "web/**/*.py",
        "web/static/*.js",
        "workflows/**/*.py",
    )
    found = [text for pattern in sources for path in sorted(ROOT.glob(pattern)) for text in marked(path)]
    found += [text for path in sorted(ROOT.glob("web/static/*.html")) for text in visible(path.read_text())]
    found += [text for pattern in ERRORS_OF for path in sorted(ROOT.glob(pattern)) for text in messages(path)]
    found += prose(
        ROOT / "reports/traverse.py"
    )  # worded once for the terminal, and translated by its template
    return list(dict.fromkeys([*found, *WORDS, *sorted(flags())]))


if __name__ == "__main__":
    from rigfuse.reports.language import catalogue

    for missing in wanted():
        if missing not in catalogue("pt-BR"):
            print(f'\nmsgid {json.dumps(missing, ensure_ascii=False)}\nmsgstr ""')
