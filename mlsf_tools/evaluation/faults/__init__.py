"""`mlsf faults`: the study of what camera faults cost each way of merging cameras."""
