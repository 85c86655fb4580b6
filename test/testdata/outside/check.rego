package rppm

allow if input.action.name == "read"
