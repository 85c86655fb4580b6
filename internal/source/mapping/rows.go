package mapping

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/instant"
)

// A Row has the values of a table's Columns, as text. NULL is nil.
type Row [][]byte

// A Made is an edge that a row makes.
type Made struct {
	store.Relationship
	Expires time.Time // zero for never
	// Unreadable is set if the row's expiry is not a time.
	Unreadable bool
}

// Edges appends the edges of a row that has passed the table's tests. The error describes
// the first that does not fit the model. The others are made all the same, since one may be a ban.
// forms has those of the first columns, and the rest are Plain.
func (t *Table) Edges(made []Made, row Row, forms ...Form) (_ []Made, misfit error) {
	return t.edges(made, row, forms, t.model.CheckEdge)
}

func (t *Table) edges(made []Made, row Row, forms []Form, check func(from, label, to string) error) (_ []Made, misfit error) {
	first := len(made)
	add := func(template *template, row Row) {
		edge, whole, err := template.fill(row)
		if !whole {
			return
		}
		if err == nil {
			err = check(edge.From, edge.Label, edge.To)
		}
		if err == nil {
			made = append(made, Made{Relationship: edge})
		} else if misfit == nil {
			misfit = fmt.Errorf("%.300q: %w", edge.From+" "+edge.Label+" "+edge.To, err)
		}
	}
	for i := range t.templates {
		template := &t.templates[i]
		if len(forms) == 0 {
			add(template, row)
			continue
		}
		err := t.eachElement(row, forms, template.listColumns(forms), func(row Row) { add(template, row) })
		if misfit == nil {
			misfit = err
		}
	}
	if t.expires < 0 || row[t.expires] == nil || len(made) == first {
		return made, misfit
	}
	expires, readable := parseExpiry(string(row[t.expires]))
	for i := first; i < len(made); i++ {
		made[i].Expires, made[i].Unreadable = expires, !readable
	}
	if e := made[first]; !readable && misfit == nil {
		misfit = fmt.Errorf("%.300q is unknown: %s holds %.80q, which is not a time", e.From+" "+e.Label+" "+e.To, t.Columns[t.expires], row[t.expires])
	}
	return made, misfit
}

func (t *template) patterns() [5]pattern {
	return [...]pattern{t.from.typ, t.from.id, t.label, t.to.typ, t.to.id}
}

// fill is not whole if the template meets a NULL.
func (t *template) fill(row Row) (edge store.Relationship, whole bool, err error) {
	for _, p := range t.patterns() {
		for _, piece := range p {
			if piece.text == "" && row[piece.column] == nil {
				return edge, false, nil
			}
		}
	}
	var room [256]byte
	text, fromErr := t.from.fill(room[:0], row)
	label := len(text)
	text = t.label.fill(text, row)
	to := len(text)
	text, err = t.to.fill(text, row)
	if fromErr != nil {
		err = fromErr
	}
	all := string(text)
	return store.Relationship{From: all[:label], Label: all[label:to], To: all[to:]}, true, err
}

var (
	errStar  = errors.New("a row's value cannot be the id *")
	errColon = errors.New("a row's value cannot put a colon in a type")
)

func (e *end) fill(text []byte, row Row) (_ []byte, err error) {
	start := len(text)
	if e.typ != nil {
		text = e.typ.fill(text, row)
		if bytes.IndexByte(text[start:], ':') >= 0 {
			err = errColon
		}
		text = append(text, ':')
	}
	text = e.id.fill(text, row)
	if _, id, _ := bytes.Cut(text[start:], []byte(":")); string(id) == "*" && e.id.fixed() == "" {
		err = errStar
	}
	return text, err
}

func (p pattern) fill(text []byte, row Row) []byte {
	for _, piece := range p {
		if piece.text == "" {
			text = append(text, row[piece.column]...)
		} else {
			text = append(text, piece.text...)
		}
	}
	return text
}

var (
	// longAgo stands for every time before it, so that an expiry is a positive number.
	longAgo = time.Unix(1, 0).UTC()
	// farAhead stands for every time after the year 9999.
	farAhead = instant.Normal(time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC))
)

// PostgreSQL's years go beyond 1 to 9999. The last second of 9999 in New York is in the year 10000 in UTC.
const afterYear = `-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d+)?(\+00)?)?`

var (
	after9999   = regexp.MustCompile(`^[1-9]\d{4,6}` + afterYear + `$`)
	beforeYear1 = regexp.MustCompile(`^\d{4}` + afterYear + ` BC$`)
)

// parseExpiry takes a time with no zone to be in UTC, as the connection is.
// Unlike a file's empty cell, empty text is not "never": a database has NULL for that.
func parseExpiry(text string) (expires time.Time, readable bool) {
	switch text {
	case "infinity":
		return time.Time{}, true
	case "-infinity":
		return longAgo, true
	}
	// The databases' own spellings come first, for speed.
	at, err := time.Parse(time.DateTime, strings.TrimSuffix(text, "+00"))
	if err != nil || len(text) > len(time.RFC3339Nano) {
		at, err = instant.Parse(text)
	}
	switch {
	case err != nil && after9999.MatchString(text):
		return farAhead, true
	case err != nil && beforeYear1.MatchString(text):
		return longAgo, true
	case err != nil:
		return time.Time{}, false
	case at.Before(longAgo):
		return longAgo, true
	}
	return instant.Normal(at), true
}
