package backup

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

const (
	// importStep edges share a commit, between which decisions get their turn.
	importStep = 2048
	// maxLineBytes holds the longest edge with every character escaped.
	maxLineBytes = 32 << 10
)

// ErrMalformed marks a fault in the file, as opposed to one in the store.
var ErrMalformed = errors.New("malformed export")

// Imported is the result of an import.
type Imported struct {
	Counts
	// Misfits counts the relationships now in the store that the model does not admit.
	Misfits int `json:"misfits"`
}

// A Target is a running graph, as Import needs it.
type Target interface {
	Import(ctx context.Context, relationships []store.Edge, history []store.Record) error
	Misfits() int
}

// Import adds an export's edges to a store, in steps. After an error, the steps
// before it stand, and running it again adds nothing twice.
func Import(ctx context.Context, system Target, r io.Reader) (Imported, error) {
	var (
		relationships []store.Edge
		history       []store.Record
		committed     int
	)
	commit := func() error {
		err := system.Import(ctx, relationships, history)
		if err == nil {
			committed += len(relationships) + len(history)
		}
		relationships, history = nil, nil
		return err
	}
	counts, err := Scan(r, func(e store.Record, isHistory bool) error {
		if isHistory {
			history = append(history, e)
		} else {
			relationships = append(relationships, e.Edge)
		}
		if len(relationships)+len(history) < importStep {
			return nil
		}
		return commit()
	})
	if err == nil {
		err = commit()
	}
	if err != nil && committed > 0 {
		err = fmt.Errorf("%w; only the first %d edges were imported, so the store is incomplete until a whole export is", err, committed)
	}
	return Imported{counts, system.Misfits()}, err
}

// Scan checks an export, which may be gzipped, and calls visit with each edge.
func Scan(r io.Reader, visit func(e store.Record, isHistory bool) error) (Counts, error) {
	buffered := bufio.NewReader(r)
	r = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		var err error
		if r, err = gzip.NewReader(buffered); err != nil {
			return Counts{}, fmt.Errorf("%w: %w", ErrMalformed, err)
		}
	}
	// PowerShell's > writes UTF-16 with a byte-order mark.
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLineBytes)
	var p parser
	number := 1
	for ; lines.Scan(); number++ {
		if len(bytes.TrimSpace(lines.Bytes())) == 0 {
			continue
		}
		l, err := p.parse(lines.Bytes())
		if err != nil {
			return p.counts, fmt.Errorf("%w: line %d: %w", ErrMalformed, number, err)
		}
		if l.Kind == kindRelationship || l.Kind == kindHistory {
			if err := visit(store.Record{Edge: store.Edge{From: l.From, Label: l.Label, To: l.To}, At: l.At}, l.Kind == kindHistory); err != nil {
				return p.counts, err
			}
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return p.counts, fmt.Errorf("%w: line %d is longer than %d bytes", ErrMalformed, number, maxLineBytes)
	case err != nil:
		return p.counts, err
	case !p.ended:
		return p.counts, fmt.Errorf("%w: it was cut short at line %d: the end line is missing", ErrMalformed, number)
	}
	return p.counts, nil
}

type parser struct {
	started, ended bool
	counts         Counts
}

func (p *parser) parse(text []byte) (l line, err error) {
	if !utf8.Valid(text) {
		return l, errors.New("not UTF-8")
	}
	err = json.Unmarshal(text, &l)
	switch {
	case !p.started && l.Kind == kindHeader && l.Version > formatVersion:
		return l, fmt.Errorf("a newer version of the sidecar wrote this export (format %d; this one reads up to %d)", l.Version, formatVersion)
	case !p.started && (l.Kind != kindHeader || l.Version < 1):
		return l, errors.New("this is not the first line that `sidecar export` writes")
	case err != nil:
		return l, err
	case !p.started:
		p.started = true
	case p.ended:
		return l, errors.New("text follows the end line")
	case l.Kind == kindRelationship:
		p.counts.Relationships++
		return l, errors.Join(schema.CheckName(l.Label), l.checkEnds())
	case l.Kind == kindHistory && l.At.IsZero():
		return l, errors.New(`a history edge needs its time, "at"`)
	case l.Kind == kindHistory:
		p.counts.History++
		return l, errors.Join(schema.CheckHistoryLabel(l.Label), l.checkEnds())
	case l.Kind != kindEnd:
		return l, fmt.Errorf("unknown kind %.80q", l.Kind)
	case l.Counts != nil && *l.Counts != p.counts:
		return l, fmt.Errorf("the end line counts %s, but the file holds %s", l.Counts, p.counts)
	default:
		p.ended = true
	}
	return l, nil
}

func (l line) checkEnds() error {
	_, _, fromErr := schema.SplitEntity(l.From)
	_, _, toErr := schema.SplitEntity(l.To)
	return errors.Join(fromErr, toErr)
}
