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

func (r *rows) literal() string { return literal(r.text.String()) }

func micros(t time.Time) string { return strconv.FormatInt(t.UnixMicro(), 10) }

func relationshipFields(r store.Edge, more ...string) []string {
	var expires string
	if !r.Expires.IsZero() {
		expires = micros(r.Expires)
	}
	return append([]string{r.Label, r.From, r.To, expires, r.Condition, r.Params}, more...)
}

func edgeRows(edges []store.Relationship) *rows {
	r := &rows{}
	for _, e := range edges {
		r.add(e.Label, e.From, e.To)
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
