package review

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/store"
)

// A Change is one line of the trail. An erasure has its filter in place of an edge.
type Change struct {
	Revision uint64    `json:"revision"`
	At       time.Time `json:"at"`
	Op       string    `json:"op"`
	From     string    `json:"from"`
	Label    string    `json:"label"`
	To       string    `json:"to"`
	By       string    `json:"by"`

	Expires   time.Time       `json:"expires,omitzero"`
	Condition string          `json:"condition,omitempty"`
	Params    json.RawMessage `json:"params,omitempty"`
}

// ChangeOf puts a change into the API's form.
func ChangeOf(c store.Change) Change {
	return Change{c.Revision, c.At.UTC(), c.Op, c.From, c.Label, c.To, c.By, c.Expires, c.Condition, json.RawMessage(c.Params)}
}

func (c Change) String() string {
	words := []string{c.At.Format(time.RFC3339), c.Op, cmp.Or(c.From, "*"), cmp.Or(c.Label, "*"), cmp.Or(c.To, "*")}
	if c.Condition != "" {
		words = append(words, "with", c.Condition)
	}
	if !c.Expires.IsZero() {
		words = append(words, "until", c.Expires.Format(time.RFC3339))
	}
	if c.By != "" {
		words = append(words, "by", c.By)
	}
	return strings.Join(words, " ")
}
