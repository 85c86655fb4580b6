package mcp

import (
	"bytes"
	"iter"
	"slices"
)

const eventStreamType = "text/event-stream"

// messageEvents yields the data of each event that a client takes for a message, by the HTML standard's rules for an event stream.
// An event that the stream's end cuts short is none. The data may be overwritten once the next event is asked for.
func messageEvents(stream []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var data []byte
		isMessage := true
		for line := range lines(bytes.TrimPrefix(stream, []byte("\ufeff"))) {
			field, value, _ := bytes.Cut(line, []byte(":"))
			value = bytes.TrimPrefix(value, []byte(" "))
			switch {
			case len(line) == 0:
				// An event with no data only gives the client an id to resume from.
				if isMessage && len(data) > len("\n") && !yield(data[:len(data)-1]) {
					return
				}
				data, isMessage = data[:0], true
			case string(field) == "event":
				isMessage = len(value) == 0 || string(value) == "message"
			case string(field) == "data":
				data = append(append(data, value...), '\n')
			}
		}
	}
}

// lines yields those that end in CRLF, LF or CR.
func lines(text []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for {
			end := bytes.IndexAny(text, "\r\n")
			if end < 0 || !yield(text[:end]) {
				return
			}
			if bytes.HasPrefix(text[end:], []byte("\r\n")) {
				end++
			}
			text = text[end+1:]
		}
	}
}

// asEvent returns a stream of one message. It has no id, so a client has nothing to resume from.
func asEvent(json []byte) []byte {
	const head, tail = "event: message\ndata: ", "\n\n"
	event := slices.Concat([]byte(head), json, []byte(tail))
	data := event[len(head) : len(event)-len(tail)]
	for i, c := range data {
		if c == '\r' || c == '\n' {
			data[i] = ' ' // in JSON, a raw line break can only be white space
		}
	}
	return event
}
