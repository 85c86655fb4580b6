// Package ask holds what the sidecar can add to a request for a decision, and an embedding program cannot.
package ask

import (
	"encoding/json"

	"github.com/rppm/rppm/internal/store"
)

// A Manner goes with the checks of one decision. The zero Manner adds nothing.
type Manner struct {
	// Anonymous marks a subject that anyone can be, by leaving out a credential.
	// History cannot tell such callers apart, so it is denied wherever a duty or a wall applies.
	Anonymous bool
	// Fresh makes a permit wait for the sources, as a denial does.
	Fresh bool
	// Require must hold too, or the first check is denied.
	Require []Requirement
	// Unsettled, if set, has a permit noted in the store as waiting for its backend's answer.
	Unsettled *Unsettled
}

// An Unsettled is noted under the first check's subject, object and action.
type Unsettled struct {
	ID string
	// Withdrawable means that the answer may take back the history that the permit adds.
	Withdrawable bool
	// Adds and Plan are kept with the note.
	Adds []string
	Plan json.RawMessage

	// Walled is set by the decision, if the object of any of its checks is behind a wall.
	Walled bool
	// Recorded is set by a permit: the history that it added, or joined another's hold on.
	Recorded []store.Relationship
}

// A Requirement holds when Path, which the policy was given as a Path, leads from one entity to the other.
type Requirement struct {
	// Name is the decision's DecidedBy if the requirement does not hold.
	Name           string
	Path, From, To string
}

// A Path is a path condition that stands outside the policy, at Field in the configuration.
type Path struct{ Field, Text string }
