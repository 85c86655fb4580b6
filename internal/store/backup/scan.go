package backup

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/instant"
	"github.com/rppm/rppm/internal/text/textfile"
)

// maxLineBytes holds the note of an unsettled request that raised a wall in a very large class.
const maxLineBytes = 16 << 20

// ErrMalformed marks a fault in the file, as opposed to one in the store.
var ErrMalformed = errors.New("malformed export")

// Verify reads an export, which may be gzipped, to its end.
func Verify(r io.Reader) (Counts, error) {
	return scan(r, func(part *store.Batch, _ []byte) error {
		*part = store.Batch{}
		return nil
	})
}

// scan adds each line of an export to a batch, and then calls visit, which may empty the batch.
func scan(r io.Reader, visit func(part *store.Batch, line []byte) error) (Counts, error) {
	r, err := textfile.Stream(r)
	if err != nil {
		return Counts{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLineBytes)
	var p parser
	number := 1
	for ; lines.Scan(); number++ {
		text := bytes.TrimSpace(lines.Bytes())
		if len(text) == 0 {
			continue
		}
		if err := p.parse(text); err != nil {
			return p.counts, fmt.Errorf("%w: line %d: %w", ErrMalformed, number, err)
		}
		if err := visit(&p.part, text); err != nil {
			return p.counts, err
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
	part           store.Batch
}

func (p *parser) parse(text []byte) error {
	if !utf8.Valid(text) {
		return errors.New("not UTF-8")
	}
	var l line
	err := json.Unmarshal(text, &l)
	switch {
	case !p.started && l.Kind == kindHeader && l.Version > formatVersion:
		return fmt.Errorf("a newer version of the sidecar wrote this export (format %d; this one reads up to %d)", l.Version, formatVersion)
	case !p.started && (l.Kind != kindHeader || l.Version < 1):
		return errors.New("this is not the first line that `sidecar export` writes")
	case err != nil:
		return err
	case !p.started:
		p.started = true
	case p.ended:
		return errors.New("text follows the end line")
	case l.Kind != kindEnd:
		return p.add(&l)
	case l.Counts != nil && *l.Counts != p.counts:
		return fmt.Errorf("the end line counts %+v, but the file holds %+v", rawCounts(*l.Counts), rawCounts(p.counts))
	default:
		p.ended = true
	}
	return nil
}

// rawCounts prints every count.
type rawCounts Counts

func (p *parser) add(l *line) error {
	r, err := l.edge()
	switch l.Kind {
	case kindRelationship:
		p.counts.Relationships++
		p.part.Add = append(p.part.Add, r)
		return errors.Join(err, schema.CheckName(l.Label), l.checkEnds())
	case kindHistory:
		p.counts.History++
		p.part.Record = append(p.part.Record, store.Record{Relationship: r.Relationship, At: l.At})
		if l.At.IsZero() {
			return errors.New(`a history edge needs its time, "at"`)
		}
		return errors.Join(schema.CheckHistoryLabel(l.Label), l.checkEnds())
	case kindChange:
		p.counts.Changes++
		id, idErr := strconv.ParseUint(l.ID, 16, 64)
		p.part.Changes = append(p.part.Changes, store.Change{ID: id, At: l.At, Op: l.Op, Edge: r, By: l.By})
		if idErr != nil || l.At.IsZero() || !slices.Contains([]string{store.OpAdd, store.OpRemove, store.OpErase}, l.Op) || strings.ContainsFunc(l.From+l.Label+l.To+l.By, unicode.IsControl) {
			return errors.New(`a change needs an "id", its time, "at", and an "op", and holds no control character`)
		}
		return err
	case kindNote:
		p.counts.Notes++
		return p.addNote(l)
	}
	return fmt.Errorf("unknown kind %.80q", l.Kind)
}

func (p *parser) addNote(l *line) error {
	var value bytes.Buffer
	var request struct {
		Subject, Object, Action string
		At                      time.Time
		Revision                uint64
		Holds                   [][2]string
	}
	if !travels(l.Of) || schema.CheckID(l.Key) != nil || json.Compact(&value, l.Value) != nil || json.Unmarshal(l.Value, &request) != nil {
		return errors.New(`a note needs a known kind under "of", a "key" and a "value"`)
	}
	p.part.Notes = append(p.part.Notes, store.Note{Kind: l.Of, Key: l.Key, Value: value.String()})
	return nil
}

func (l *line) edge() (r store.Edge, err error) {
	r.Relationship, r.Condition = store.Relationship{From: l.From, Label: l.Label, To: l.To}, l.Condition
	if !l.Expires.IsZero() {
		r.Expires = instant.Normal(l.Expires)
	}
	if l.Condition != "" {
		err = schema.CheckName(l.Condition)
	}
	if len(l.Params) > 0 && err == nil {
		var params map[string]any
		if params, err = condition.DecodeParams(string(l.Params)); err == nil {
			r.Params, err = condition.EncodeParams(params)
		}
	}
	return r, err
}

func (l *line) checkEnds() error {
	_, _, fromErr := schema.SplitEntity(l.From)
	_, _, toErr := schema.SplitEntity(l.To)
	return errors.Join(fromErr, toErr)
}
