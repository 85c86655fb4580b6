package postgres

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/store"
)

// rows is text as rppm_rows reads it.
type rows struct {
	text strings.Builder
	err  error
}

func (r *rows) add(fields ...string) {
	if r.text.Len() > 0 {
		r.text.WriteByte('\n')
	}
	for i, field := range fields {
		if strings.ContainsAny(field, "\t\n\x00") {
			r.err = fmt.Errorf("cannot store %.80q: it holds a control character", field)
		}
		if i > 0 {
			r.text.WriteByte('\t')
		}
		r.text.WriteString(field)
	}
}

// arguments are those of a call to an SQL function, each with its name.
type arguments struct {
	text strings.Builder
	err  error // the first
}

func (a *arguments) add(name, sql string) {
	if a.text.Len() > 0 {
		a.text.WriteString(", ")
	}
	a.text.WriteString(name)
	a.text.WriteString(" => ")
	a.text.WriteString(sql)
}

func (a *arguments) addNumber(name string, n int64) { a.add(name, strconv.FormatInt(n, 10)) }

func (a *arguments) addRows(name string, r *rows) {
	if a.err == nil {
		a.err = r.err
	}
	a.add(name, literal(r.text.String()))
}

func micros(t time.Time) string { return strconv.FormatInt(t.UnixMicro(), 10) }

func edgeFields(e store.Edge, more ...string) []string {
	var expires string
	if !e.Expires.IsZero() {
		expires = micros(e.Expires)
	}
	return append([]string{e.Label, e.From, e.To, expires, e.Condition, e.Params}, more...)
}

func edgeRows(edges []store.Edge) *rows {
	r := &rows{}
	for _, e := range edges {
		r.add(edgeFields(e)...)
	}
	return r
}

func relationshipRows(relationships []store.Relationship) *rows {
	r := &rows{}
	for _, each := range relationships {
		r.add(each.Label, each.From, each.To)
	}
	return r
}

func noteRows(notes []store.Note) *rows {
	r := &rows{}
	for _, n := range notes {
		r.add(n.Kind, n.Key, n.Value)
	}
	return r
}

func changeRows(changes []store.Change) *rows {
	r := &rows{}
	for i, c := range changes {
		r.add(edgeFields(c.Edge, strconv.Itoa(i), strconv.FormatInt(int64(c.ID), 10), micros(c.At), c.Op, c.By)...)
	}
	return r
}

func recordRows(records []store.Record) *rows {
	r := &rows{}
	for _, record := range store.Earliest(records) {
		r.add(record.Label, record.From, record.To, micros(record.At))
	}
	return r
}

func topicArray(topics []store.Topic) string {
	text := []byte("'{")
	for i, topic := range topics {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendInt(text, int64(topic), 10)
	}
	return string(text) + "}'"
}
