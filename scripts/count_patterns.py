"""Count the humps and spikes of the authors' sequences, for readers without their files."""

from mrfcore._support.atomic import write_text
from mrfcore.workbook import patterns, sources


def main() -> None:
    if sources.published_folder() is None:
        raise SystemExit("the authors' files are needed: run `make published` first")
    text = (
        f"{patterns.HEADER}# command: make published-scores\n"
        "# Our counts in the sequences of Jordan et al. (PNAS 2021).\n"
    ) + patterns.published_patterns().to_csv(float_format="%.3f")
    write_text(sources.root() / patterns.STORED, text, overwrite=True)


if __name__ == "__main__":
    main()
