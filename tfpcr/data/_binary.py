"""Get cells out of Excel workbooks and data frames out of R files."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ._limits import check_file
from ._messages import listing, show
from ._source import OpenFile, normalise


def render(value: Any) -> str:
    """A typed cell as the text that a CSV file would hold."""
    if isinstance(value, str):
        return value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and abs(value) >= 1e15:
        return f"{value:.15E}"  # its last digits are already lost
    return "" if value is None else str(value).removesuffix(".0")


def sheets(file: OpenFile, name: str | None) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """The title and rows of the named sheet, or of every visible one."""
    import openpyxl

    try:
        with zipfile.ZipFile(file.stream) as archive:
            check_file(sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(file.stream, read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise ValueError(f"The file is not a readable .xlsx workbook ({error}): save it again.") from None
    if name is not None and name not in book.sheetnames:
        raise ValueError(f"There is no sheet {show(name)}: `table` may be {listing(book.sheetnames, 20)}.")
    for sheet in book.worksheets:
        if sheet.title == name or (name is None and sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # some programs record them wrongly
            yield sheet.title, (list(map(_cell_text, row)) for row in sheet.iter_rows())


def _cell_text(cell: Any) -> str:
    text = render(cell.value)
    if text.isdecimal() and cell.data_type == "n" and re.fullmatch("00+", cell.number_format):
        return text.zfill(len(cell.number_format))  # the zeros that the sheet shows
    return text if text.isascii() else normalise(text)


def read_r(file: OpenFile, name: str | None) -> pd.DataFrame:
    """The data frame in an .rda or .rds file, with NumPy types; factors stay categorical."""
    try:
        import rdata
    except ImportError as error:
        raise ImportError("Reading R files needs the rdata package: pip install 'tfpcr[r]'.") from error

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes and file names, neither of which matters here
            content = rdata.conversion.convert(rdata.parser.parse_data(file.stream.read()))
    except Exception as error:  # rdata lets through whatever its decompressors and parser raise
        raise ValueError(
            f"The file is not a readable .rda or .rds file ({type(error).__name__}: {error}). "
            "If it is compressed text, unpack it first."
        ) from error

    frames = dict(_frames(content, ""))
    if name is not None and name not in frames:
        raise ValueError(f"There is no data frame {show(name)}: `table` may be {listing(list(frames), 20)}.")
    likely = [name] if name is not None else [key for key in frames if "ch" in frames[key]] or list(frames)
    if not likely:
        raise ValueError("The R file holds no data frame.")
    if len(likely) > 1:
        raise ValueError(f"The R file holds the data frames {listing(likely)}: name one with `table`.")
    frame = frames[likely[0]]
    if frame.empty:
        raise ValueError("There are no animals: the data frame is empty.")
    return pd.DataFrame({str(key): _plain(column) for key, column in frame.reset_index(drop=True).items()})


def _frames(content: Any, path: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames by their R names, such as "processed$data"."""
    if isinstance(content, pd.DataFrame):
        yield path, content
    elif isinstance(content, dict):
        for key, value in content.items():
            yield from _frames(value, f"{path}${key}" if path else str(key))


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.rename_categories(str)
    return pd.Series(column.to_numpy(dtype=object, na_value=float("nan")).tolist())
