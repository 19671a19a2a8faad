"""The ordinary regressions, each written once and each giving its influences."""
