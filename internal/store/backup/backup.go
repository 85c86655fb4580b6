// Package backup moves a store's contents as JSON Lines:
//
//	{"kind":"rppm-export","version":1}
//	{"kind":"relationship","from":"user:ana","label":"works-for","to":"firm:acme"}
//	{"kind":"history","from":"user:ana","label":"allowed(read)","to":"file:1","at":"2026-01-02T03:04:05.678Z"}
//	{"kind":"end","relationships":1,"history":1}
//
// The last line shows that the file is whole.
package backup

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/rppm/rppm/internal/store"
)

const (
	formatVersion = 1

	kindHeader       = "rppm-export"
	kindRelationship = "relationship"
	kindHistory      = "history"
	kindEnd          = "end"
)

type line struct {
	Kind    string    `json:"kind"`
	Version int       `json:"version,omitempty"`
	From    string    `json:"from,omitempty"`
	Label   string    `json:"label,omitempty"`
	To      string    `json:"to,omitempty"`
	At      time.Time `json:"at,omitzero"`
	*Counts
}

// Counts say how much an export holds.
type Counts struct {
	Relationships int `json:"relationships"`
	History       int `json:"history"`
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
	err = system.Read(ctx, func(s store.Snapshot) error {
		if err := out.Encode(line{Kind: kindHeader, Version: formatVersion}); err != nil {
			return err
		}
		err := s.Relationships(func(e store.Edge) error {
			counts.Relationships++
			return out.Encode(line{Kind: kindRelationship, From: e.From, Label: e.Label, To: e.To})
		})
		if err != nil {
			return err
		}
		return s.History(store.Filter{}, store.Edge{}, func(r store.Record) error {
			counts.History++
			return out.Encode(line{Kind: kindHistory, From: r.From, Label: r.Label, To: r.To, At: r.At.UTC()})
		})
	})
	if err == nil {
		err = out.Encode(line{Kind: kindEnd, Counts: &counts})
	}
	if err != nil {
		return counts, err
	}
	return counts, buffered.Flush()
}
