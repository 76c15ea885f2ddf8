"""The flags of the commands that read a table. Each is a field of TableOptions."""

import click

from cmp_pyomo.cli.flags import with_options

table_flags = with_options(
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, by name or number."),
    click.option("--table", metavar="N", help="One of several tables, by number or title."),
    click.option("--exclude", multiple=True, metavar="COLUMN", help="Leave a column out."),
    click.option("--na", multiple=True, metavar="CODE", help="A code for a missing value."),
    click.option("--header/--no-header", default=None, help="Whether the first row holds names."),
    click.option("--separator", metavar="CHAR", help="What parts the cells, or tab or space."),
    click.option("--decimal", metavar="CHAR", help="The decimal mark, where 1,250 leaves it open."),
    click.option("--encoding", metavar="NAME", help="That of a file which is not Unicode."),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read 01/02/03."
    ),
    click.option(
        "--percent", type=click.Choice(["fraction", "points"]), help="Read 5% as 0.05, or as 5."
    ),
)
