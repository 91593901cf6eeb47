"""Logs on stderr: a JSON object a line for collectors, or text for people."""

import json
import logging
import sys
from datetime import UTC, datetime

from gradfan_service.environment import read_environment


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if job := getattr(record, "job", None):
            entry["job"] = job
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        job = f"[{record.job}] " if hasattr(record, "job") else ""
        # Messages quote simulators, whose escape sequences and new lines must not pass for ours.
        lines = ("".join(map(_visible, line)) for line in record.getMessage().splitlines())
        return f"{self.formatTime(record, '%H:%M:%S')} {level}{job}" + "\n    ".join(lines)


def _visible(character: str) -> str:
    return character if character.isprintable() else ascii(character)[1:-1]


def configure_logs() -> None:
    """Text on a terminal and JSON elsewhere, unless GRADFAN_LOG_FORMAT says which."""
    log_format = read_environment().log_format
    is_text = sys.stderr.isatty() if log_format is None else log_format == "text"
    handler = logging.StreamHandler()
    handler.setFormatter(TextFormatter() if is_text else JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("gradfan").setLevel(logging.INFO)
    logging.captureWarnings(True)
