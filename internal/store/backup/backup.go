// Package backup moves a store's contents as JSON Lines:
//
//	{"kind":"rppm-export","version":2}
//	{"kind":"change","from":"user:ana","label":"works-for","to":"firm:acme","at":"2026-01-02T03:04:05Z","id":"5f3a9c0e12b4d678","op":"add","by":"admin"}
//	{"kind":"relationship","from":"user:ana","label":"works-for","to":"firm:acme","expires":"2027-01-01T00:00:00Z"}
//	{"kind":"history","from":"user:ana","label":"allowed(read)","to":"file:1","at":"2026-01-02T03:04:05.678Z"}
//	{"kind":"note","of":"read","key":"allowed(read)","value":{}}
//	{"kind":"end","relationships":1,"history":1,"changes":1,"notes":1}
//
// The last line shows that the file is whole. Format 1 has no changes, notes or terms.
package backup

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/rppm/rppm/internal/store"
)

const (
	formatVersion = 2

	kindHeader       = "rppm-export"
	kindChange       = "change"
	kindRelationship = "relationship"
	kindHistory      = "history"
	kindNote         = "note"
	kindEnd          = "end"
)

type line struct {
	Kind    string    `json:"kind"`
	Version int       `json:"version,omitempty"`
	From    string    `json:"from,omitempty"`
	Label   string    `json:"label,omitempty"`
	To      string    `json:"to,omitempty"`
	At      time.Time `json:"at,omitzero"`

	Expires   time.Time       `json:"expires,omitzero"`
	Condition string          `json:"condition,omitempty"`
	Params    json.RawMessage `json:"params,omitempty"`

	ID string `json:"id,omitempty"`
	Op string `json:"op,omitempty"`
	By string `json:"by,omitempty"`

	Of    string          `json:"of,omitempty"`
	Key   string          `json:"key,omitempty"`
	Value json.RawMessage `json:"value,omitempty"`

	*Counts
}

func lineOf(kind string, r store.Edge) line {
	return line{Kind: kind, From: r.From, Label: r.Label, To: r.To, Expires: r.Expires, Condition: r.Condition, Params: json.RawMessage(r.Params)}
}

// Counts say how much an export holds.
type Counts struct {
	Relationships int `json:"relationships"`
	History       int `json:"history"`
	Changes       int `json:"changes,omitempty"`
	Notes         int `json:"notes,omitempty"`
}

func (c Counts) String() string {
	return fmt.Sprintf("%d relationships and %d history edges", c.Relationships, c.History)
}

// A Source is a running graph, as Export needs it.
type Source interface {
	Flush(ctx context.Context) error
	Read(ctx context.Context, read func(store.Snapshot) error) error
}

// Export writes one revision of the store. Relationships from files are not in it.
func Export(ctx context.Context, system Source, w io.Writer) (counts Counts, err error) {
	if err := system.Flush(ctx); err != nil {
		return counts, err
	}
	buffered := bufio.NewWriterSize(w, 64<<10)
	out := json.NewEncoder(buffered)
	out.SetEscapeHTML(false)
	if err := system.Read(ctx, func(s store.Snapshot) error { return export(s, out, &counts) }); err != nil {
		return counts, err
	}
	if err := out.Encode(line{Kind: kindEnd, Counts: &counts}); err != nil {
		return counts, err
	}
	return counts, buffered.Flush()
}

func export(s store.Snapshot, out *json.Encoder, counts *Counts) error {
	var notes []line
	write := func(count *int, l line) error {
		*count++
		return out.Encode(l)
	}
	for _, part := range []func() error{
		func() error {
			return s.Notes(func(n store.Note) error {
				if n.Kind == store.NoteImport {
					return errors.New("an import is part done, so the store is not whole; finish it, or end it with `sidecar import --abandon`")
				} else if travels(n.Kind) {
					notes = append(notes, line{Kind: kindNote, Of: n.Kind, Key: n.Key, Value: json.RawMessage(n.Value)})
				}
				return nil
			})
		},
		func() error { return out.Encode(line{Kind: kindHeader, Version: formatVersion}) },
		func() error {
			return s.Changes(store.Place{}, func(c store.Change) error {
				l := lineOf(kindChange, c.Edge)
				l.ID, l.At, l.Op, l.By = fmt.Sprintf("%016x", c.ID), c.At.UTC(), c.Op, c.By
				return write(&counts.Changes, l)
			})
		},
		func() error {
			return s.Edges(func(r store.Edge) error { return write(&counts.Relationships, lineOf(kindRelationship, r)) })
		},
		func() error {
			return s.History(store.Filter{}, store.Relationship{}, func(r store.Record) error {
				return write(&counts.History, line{Kind: kindHistory, From: r.From, Label: r.Label, To: r.To, At: r.At.UTC()})
			})
		},
	} {
		if err := part(); err != nil {
			return err
		}
	}
	for _, l := range notes {
		if err := write(&counts.Notes, l); err != nil {
			return err
		}
	}
	return nil
}

// travels reports whether a kind of note means anything in another store.
func travels(kind string) bool { return kind == store.NoteRead || kind == store.NoteUnsettled }
