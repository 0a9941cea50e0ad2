"""No looking ahead."""

import json
from datetime import datetime, timedelta

from dispatch.cli import main
from plant.shipped import CONFIG_DIR


def test_a_recording_cut_short_raises_the_same_findings_at_the_same_times(tmp_path, capsys):
    lines = (CONFIG_DIR / "underground-leak.csv").read_text().splitlines(keepends=True)

    def raised(rows):
        path = tmp_path / "cut.csv"
        path.write_text("".join(lines[: rows + 1]))
        assert main(["replay", str(CONFIG_DIR / "underground.toml"), str(path), "--json"]) == 0
        document = json.loads(capsys.readouterr().out)
        return [finding["raised"] for finding in document["findings"]], document["recording"]["end"]

    (whole,), end = raised(len(lines) - 1)
    minutes_after = (datetime.fromisoformat(end) - datetime.fromisoformat(whole)) // timedelta(minutes=1)
    row = len(lines) - 1 - minutes_after
    assert raised(row) == ([whole], whole)
    assert raised(row - 1)[0] == []
    assert raised(row + 20)[0] == [whole]
