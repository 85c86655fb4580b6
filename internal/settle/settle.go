// Package settle describes what is written after the backend has answered a request.
//
// A permitted request is unsettled while the sidecar waits for that answer, and the store has a note of it.
// A Settlement ends the note. After a success it also writes the route's Effects, and after a
// failure it may withdraw the permit's history. Package pip implements the Settler that does this.
package settle

import (
	"context"
	"errors"
)

var (
	// ErrSettled means that no unsettled request has that id, or that it has ended meanwhile.
	ErrSettled = errors.New("no unsettled request has this decision id")

	// ErrConflict means that a settlement cannot be made as things stand. Nothing was written.
	ErrConflict = errors.New("conflict")

	// ErrForgotten comes with ErrConflict, after the name of an entity that the effects would add to.
	ErrForgotten = errors.New("was forgotten after the request was permitted, so its id may now be another's")
)

// A Settler keeps the unsettled requests, and ends them.
type Settler interface {
	// Settle makes a settlement, all or none of it. stillInForce, unless it is empty, says that a file
	// or a table still has a relationship that was to be removed.
	Settle(ctx context.Context, s Settlement) (stillInForce string, err error)

	// Unsettle notes a request that had no permit, and so has no reservations. A permit's note is made with its decision.
	Unsettle(ctx context.Context, u Unsettled) error

	// FindUnsettled first catches up with the store, so it also finds a request
	// that another sidecar has only just noted. It fails with ErrSettled if there is none.
	FindUnsettled(ctx context.Context, id string) (*Unsettled, error)

	// CountUnsettled answers from memory, which may be behind a shared store.
	CountUnsettled() int
}

// A Settlement is one write: it applies effects, and ends the note of an unsettled request.
type Settlement struct {
	// ID names the note. It is empty for a request that the sidecar answers itself and that adds nothing, which has none.
	ID string
	// Withdraw takes back the history that the request alone has reserved. Otherwise its history becomes firm.
	Withdraw bool
	Effects

	// Thorough makes it an ErrConflict if a file or a table still has a relationship that Remove selects.
	Thorough bool
	// Late makes it an ErrConflict if the effects' entities have changed since the note was made.
	Late bool
}
