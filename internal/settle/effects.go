package settle

import (
	"slices"
	"time"
)

// Effects are what the success of a request writes, in the order of the fields.
type Effects struct {
	// Forget lists entities whose stored relationships go.
	Forget []string `json:"forget,omitempty"`
	// Remove leaves an end empty to match any entity.
	Remove []Pattern `json:"remove,omitempty"`
	Add    []Added   `json:"add,omitempty"`
	// Succeeded is history.
	Succeeded []Pattern `json:"succeeded,omitempty"`
}

// A Pattern is a relationship, in the form that a note keeps.
type Pattern struct {
	From  string `json:"from,omitempty"`
	Label string `json:"label"`
	To    string `json:"to,omitempty"`
}

// Added is an edge to store. If the store has it and it has not expired, the terms that are not given stay.
type Added struct {
	Pattern
	Expires time.Time `json:"expires,omitzero"`
	// Lifetime, if set, makes it expire that long after it is written.
	Lifetime  time.Duration `json:"expires_in_ns,omitempty"`
	Condition string        `json:"condition,omitempty"`
	Params    string        `json:"params,omitempty"`
}

// Entities returns those whose relationships the effects change, with repeats.
func (e *Effects) Entities() []string {
	all := slices.Clone(e.Forget)
	for _, p := range e.Remove {
		all = append(all, p.From, p.To)
	}
	for _, a := range e.Add {
		all = append(all, a.From, a.To)
	}
	return slices.DeleteFunc(all, func(entity string) bool { return entity == "" })
}
