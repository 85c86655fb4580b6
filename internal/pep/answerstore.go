package pep

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/rppm/rppm/internal/engine/graph"
)

// errNoNotes fails closed each route that needs a write after its answer.
var errNoNotes = errors.New("this store cannot keep unsettled requests")

type unsettled struct {
	ID                   string
	Withdrawable, Walled bool
	Plan                 json.RawMessage
}

type noNotes struct{}

func (noNotes) Settle(context.Context, graph.Settlement) (string, error) { return "", errNoNotes }
func (noNotes) Unsettle(context.Context, string, json.RawMessage) error  { return errNoNotes }
