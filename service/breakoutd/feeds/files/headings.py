"""What column headings mean, whatever their case, spacing or language."""

import re
import unicodedata

TIME = """timestamp time datetime ts unixtime epoch date ds t day month year period zeitstempel zeit datum uhrzeit
    zeitpunkt horodatage heure fecha hora data tijd czas время дата 时间 日期 時間 日時 時刻 日付 시간 날짜""".split()  # noqa: SIM905
"""Best first: where a file has several, the earliest here is the samples' time."""

VALUE = """value values val y reading metricvalue measuredvalue wert messwert valeur valor valore waarde wartość
    значение 值 数值 値 값""".split()  # noqa: SIM905

METRIC = """metric metricname metrics field series seriesname name measurement variable target key kpi signal metrik
    métrique métrica метрика 指标 指標""".split()  # noqa: SIM905

LABEL = re.compile(
    r"(?:host|instance|server|node|pod|container|namespace|cluster|job|service|app|region|zone|dc|datacenter|env"
    r"|environment|device|sensor|station|site|endpoint|measurement|series|machine|benchmark|bench|test)(?:name|id)?"
    r"|labels|tags"
)
"""Columns that tell series apart even where their times never collide."""

ID = re.compile(
    r"(?:x|http)?(?:request|req|trace|span|session|correlation|transaction|txn|message|msg|event|run|build)(?:id|uuid)"
    r"|thread(?:name|id|no|num|number)?|tid|goroutine|uuid|guid"
)
"""Columns that say which request a row was, or who handled it. They are neither labels nor values."""

PROCESS = frozenset({"pid", "ppid", "tgid", "lwp", "uid", "gid"})

ZONE = re.compile(r"(?:tz|timezone|zeitzone)(?:name|id)?|(?:tz|timezone|zone|utc|gmt)offset(?:hours|minutes|seconds)?")

STATUS = re.compile(
    r".*(?:status|state|level|severity|result|outcome|success|error|note|remark|comment|flag|alert|anomaly|quality)"
    r"(?:code|s)?|ok|responsecode"
)

COMMIT = re.compile(r"(?:git)?(?:commit(?:id|hash|sha)?|sha1?|revision|rev)|githash|changeset")

ROW_NUMBER = frozenset({"", "index", "idx", "row", "no", "nr", "n", "i", "id", "unnamed0", "table"})

TIME_WORD = re.compile(r"time|date|stamp|epoch|created|(?:^|[\W_])(?:ts|at)$", re.IGNORECASE)
WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$|[ _](?:utc|gmt)$")
SELECTOR = re.compile(r'([^{}"]*+)\{((?:\s*+[\w.]++\s*+=\s*+"(?:[^"\\]|\\.)*+"\s*+,?)*+)\}')
PAIR = re.compile(r'([\w.]+)\s*=\s*"((?:[^"\\]|\\.)*)"')

LONGEST = 100
"""No heading that has a meaning here is longer."""


def plain(heading: str) -> str:
    """`"Time Stamp (UTC)"` becomes `timestamp`."""
    return re.sub(r"[\W_]+", "", UNIT.sub("", unicodedata.normalize("NFKC", heading[:LONGEST]).casefold().strip()))


def is_known(heading: str) -> bool:
    name = plain(heading)
    return name in TIME or name in VALUE or name in METRIC or COMMIT.fullmatch(name) is not None


def identifies(heading: str) -> bool:
    """Whether numbers under it, as under `pid` or `userId`, say which and not how much. vmstat's `id` is idle time."""
    words = [word.lower() for word in WORD.findall(heading[:LONGEST])]
    if not words or not heading[-1].isalpha():  # As in `cpu{pid="7"}`, the heading itself says which.
        return False
    return words[-1] in PROCESS or words[1:][-1:] == ["id"]


def tidy(name: str) -> str:
    """A name as it would be typed: macOS splits accents off their letters, and spreadsheets add hard spaces."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()


def split_selector(name: str) -> tuple[str, dict[str, str]]:
    """Grafana and Prometheus call a series `up{job="api"}`. The metric is empty if there are only labels."""
    match = SELECTOR.fullmatch(name)
    if match is None:
        return name, {}
    labels = {label: re.sub(r'\\(["\\])', r"\1", value) for label, value in PAIR.findall(match[2])}
    return labels.pop("__name__", match[1].strip()), labels


def selector(metric: str, labels: dict[str, str]) -> str:
    """What `split_selector` takes apart."""
    pairs = [(re.sub(r"[^\w.]+", "_", label), re.sub(r'(["\\])', r"\\\1", value)) for label, value in labels.items()]
    return metric + "{" + ",".join(f'{label}="{value}"' for label, value in pairs) + "}" if pairs else metric
