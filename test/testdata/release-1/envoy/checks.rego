package rppm

default allow := false

allow if input.action.name != "submit"

# Say what must be so. A rule that denied large amounts would let a missing one through.
allow if {
	amount := input.parsed_body.amount
	is_number(amount)
	amount > 0
	amount <= data.limits.invoice
}
