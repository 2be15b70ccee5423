"""Write the Helm chart and the rApp Manager package, with nothing but the standard library."""

import argparse
import io
import re
import tarfile
import tomllib
import uuid
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from string import Template

DEPLOY = Path(__file__).parent


def write_chart(out: Path, version: str, values: str) -> Path:
    """ACM passes no file of values, so each top-level key of `values` replaces the chart's own."""
    path = out / f"ddrf-rapp-{version}.tgz"
    with tarfile.open(path, "w:gz") as archive:
        for file in _files(DEPLOY / "helm"):
            text = file.read_text()
            if file.name == "values.yaml":
                for key in re.findall(r"^(\w+):", values, re.MULTILINE):
                    text = re.sub(rf"^{key}:.*\n(\n*  .*\n)*", "", text, flags=re.MULTILINE)
                text += values
            member = tarfile.TarInfo(file.relative_to(DEPLOY / "helm").as_posix())
            member.size = len(text.encode())
            archive.addfile(member, io.BytesIO(text.encode()))
    return path


def write_csar(out: Path, version: str, chart: Path, chartmuseum: str) -> Path:
    # rApp Manager refuses a package that repeats either id, so even the "invariant" one changes with the version.
    names = ("descriptor_id", "invariant_id", "element_id")
    values = {name: str(uuid.uuid5(uuid.NAMESPACE_OID, f"ddrf-rapp/{version}/{name}")) for name in names}
    values |= {"version": version, "chartmuseum": chartmuseum, "chart": f"Artifacts/Deployment/HELM/{chart.name}"}
    members = {
        file.relative_to(DEPLOY / "rapp").as_posix(): Template(file.read_text()).substitute(values).encode()
        for file in _files(DEPLOY / "rapp")
    } | {values["chart"]: chart.read_bytes()}
    metadata = {
        "application_name": "ddrf-rapp",
        "application_provider": "ddrf-rapp",
        "release_date_time": datetime.now(UTC).isoformat(timespec="seconds"),
        "entry_definition_type": "asd",
    }
    manifest = ["metadata:", *(f"  {key}: {value}" for key, value in metadata.items()), ""]
    members["asd.mf"] = "\n".join([*manifest, *(f"Source: {name}" for name in ("asd.mf", *members)), ""]).encode()
    path = out / f"ddrf-rapp-{version}.csar"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("chartmuseum", help="the address of your SMO's ChartMuseum")
    parser.add_argument("values", type=Path, nargs="?", help="values to build into the chart")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    release = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]["version"]
    packed = write_chart(arguments.out, release, arguments.values.read_text() if arguments.values else "")
    print(packed, write_csar(arguments.out, release, packed, arguments.chartmuseum.rstrip("/")), sep="\n")
