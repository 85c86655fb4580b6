package review

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// stateVersion changes when an older command could misread a state, as by missing a new section that denies.
const stateVersion = 1

// A stateLine is the first line of a state, a copy of a relationship, a history edge, or the last line.
type stateLine struct {
	Version  int       `json:"version,omitempty"`
	Rulebook *Rulebook `json:"rulebook,omitempty"`

	From      string           `json:"from,omitempty"`
	Label     string           `json:"label,omitempty"`
	To        string           `json:"to,omitempty"`
	HeldBy    graph.HolderKind `json:"held_by,omitempty"`
	Expires   time.Time        `json:"expires,omitzero"`
	Condition string           `json:"condition,omitempty"`
	Params    string           `json:"params,omitempty"`
	Unknown   bool             `json:"unknown,omitempty"`
	At        time.Time        `json:"at,omitzero"`

	End bool `json:"end,omitempty"`
}

// WriteState writes, as JSON Lines, all that another process needs in order to decide as this one does.
func WriteState(w io.Writer, book Rulebook, facts Facts, history graph.Reads) error {
	buffered := bufio.NewWriterSize(w, 64<<10)
	out, view := json.NewEncoder(buffered), facts.Relationships
	if err := out.Encode(stateLine{Version: stateVersion, Rulebook: &book}); err != nil {
		return err
	}
	var copies []graph.Copy
	for e := range view.Edges() {
		if e.Key.IsHistory() {
			continue
		}
		copies = view.AppendCopies(copies[:0], e)
		for _, c := range copies {
			spelt := view.Spell(e)
			err := out.Encode(stateLine{
				From: spelt.From, Label: spelt.Label, To: spelt.To, HeldBy: view.HolderName(c.Holder).Kind,
				Expires: c.Expires, Condition: c.Condition, Params: c.Params, Unknown: c.Unknown,
			})
			if err != nil {
				return err
			}
		}
	}
	err := facts.History(history, func(r store.Record) error {
		return out.Encode(stateLine{From: r.From, Label: r.Label, To: r.To, At: r.At})
	})
	if err != nil {
		return err
	}
	return errors.Join(out.Encode(stateLine{End: true}), buffered.Flush())
}

// ReadState undoes WriteState. It fails unless the state is whole.
func ReadState(r io.Reader) (book Rulebook, facts Facts, err error) {
	in := json.NewDecoder(bufio.NewReaderSize(r, 64<<10))
	in.DisallowUnknownFields()
	var first stateLine
	if err := in.Decode(&first); err != nil || first.Version != stateVersion || first.Rulebook == nil {
		return book, facts, errors.New("cannot read the sidecar's state; use a command of the same release as the sidecar")
	}
	model, err := first.Rulebook.Model.Compile()
	if err != nil {
		return book, facts, err
	}
	d := graph.NewDraft(&graph.Setup{Model: model})
	var records []store.Record
	for {
		var l stateLine
		if err := in.Decode(&l); err != nil {
			return book, facts, fmt.Errorf("the sidecar's state broke off: %w", err)
		} else if l.End {
			break
		}
		edge := store.Relationship{From: l.From, Label: l.Label, To: l.To}
		if l.HeldBy == "" {
			records = append(records, store.Record{Relationship: edge, At: l.At})
		} else if err := addCopy(d, edge, l.HeldBy, graph.Copy{Terms: store.Terms{Expires: l.Expires, Condition: l.Condition, Params: l.Params}, Unknown: l.Unknown}); err != nil {
			return book, facts, err
		}
	}
	return *first.Rulebook, Facts{Relationships: &d.View, History: func(_ graph.Reads, visit func(store.Record) error) error {
		for _, r := range records {
			if err := visit(r); err != nil {
				return err
			}
		}
		return nil
	}}, nil
}
