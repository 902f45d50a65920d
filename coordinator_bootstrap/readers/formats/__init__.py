"""The formats of data files, one module each.

To add a format, add a module here that defines `FORMAT`, a `data_file.TableFormat`. The module's
name becomes a value of `problem.format`. All of these modules are imported to detect a format, so
each must import its library only when it reads, with `import_extra`.
"""
