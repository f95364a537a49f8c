"""The folders that tests read, found in one place so that no move makes a test skip unseen."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOOL = ROOT / "outbreak_tool"
SHARED = ROOT.parent / "shared"  # files that may not be redistributed; tests skip without them
