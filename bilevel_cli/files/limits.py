"""How much input is accepted. Each limit is far above real use; docs/format.md lists them."""

MAX_FILE_BYTES = 64 * 2**20
MAX_EXPRESSION_CHARACTERS = 2_000_000
# Brackets within brackets, in an expression or in the file itself.
MAX_NESTING = 100
# Scalar variables of one level.
MAX_VARIABLES = 2_000_000
# Operations evaluated one at a time, and elements made, while one file is read.
MAX_STEPS = 400_000
MAX_TOTAL_ELEMENTS = 150_000_000
