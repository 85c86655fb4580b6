package eval

import (
	"encoding/json"

	"github.com/rppm/rppm/internal/store"
)

// Options are what a route adds to the checks of one decision. The zero value adds nothing.
type Options struct {
	// Anonymous marks a subject that anyone can be, by leaving out a credential.
	// History cannot tell such callers apart, so it is denied wherever a duty or a wall applies.
	Anonymous bool
	// Fresh makes a permit wait for the sources, as a refusal does.
	Fresh bool
	// Require lists what must also be true, or the first check is denied.
	Require []Requirement
	// Unsettled, if set, has a permit noted in the store as waiting for its backend's answer.
	Unsettled *Unsettled
}

// An Unsettled asks for a note of a permit, under the first check's subject, object and action.
// The decision fills in its last two fields.
type Unsettled struct {
	ID string
	// Withdrawable makes the permit's history a reservation, which the answer may take back.
	Withdrawable bool
	// Adds and Plan are kept with the note.
	Adds []string
	Plan json.RawMessage

	// Walled reports that the object of one of the checks has an owner under a wall.
	Walled bool
	// Recorded is the history that a permit added, or whose reservation it joined.
	Recorded []store.Relationship
}

// A Requirement is met when Path leads from one entity to the other. The policy must have been given it as a Path.
type Requirement struct {
	// Name is the decision's DecidedBy if the requirement is not met.
	Name           string
	Path, From, To string
}

// A Path is a path condition that stands outside the policy, at Field in the configuration.
type Path struct{ Field, Text string }
