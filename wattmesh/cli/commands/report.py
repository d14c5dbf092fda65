"""`wattmesh report`."""

from wattmesh.cli.study_options import ResultsFolder


def command(folder: ResultsFolder) -> None:
    """Write report.html into a folder of results, and print its path."""
    from wattmesh.report import write_report

    print(write_report(folder))
