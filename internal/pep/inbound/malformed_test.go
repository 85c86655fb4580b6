package inbound

import (
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAMalformedFormOrQueryIsRefused(t *testing.T) {
	for _, c := range []struct{ form, query, want string }{
		{"id=1", "a=1;id=2", `the query holds a raw ";"`},
		{"id=%zz", "", "form key id holds a bad escape"},
		{"id=1&%zz=2", "", "a form key holds a bad escape"},
	} {
		_, _, err := Pairs{Kind: "form", Text: c.form}.Only("id")
		if err == nil {
			err = Target{Query: c.query}.CheckLacks("id")
		}
		Is(t, err, ErrRefused)
		Fails(t, err, c.want)
	}
}

func TestAMalformedContentTypeIsRefused(t *testing.T) {
	r := Request{Headers: []Header{{"content-type", "application/json, text/plain"}}}
	_, _, err := r.BodyType()
	Is(t, err, errContentType)
}

func TestAJoinedHeaderKeepsEveryValue(t *testing.T) {
	r := Request{Headers: []Header{{"a", "1"}, {"b", "2"}, {"a", "3"}}}
	Equal(t, r.JoinedHeaders(), map[string]any{"a": "1,3", "b": "2"})
}

func TestAnAnswerThatIsTooLongOrNotGzipIsNotRead(t *testing.T) {
	json := Header{"content-type", "application/json"}
	for want, answer := range map[string]*Answer{
		"longer than": {Status: 200, Headers: []Header{json}, Body: make([]byte, MaxAnswerBytes+1)},
		"gzip":        {Status: 200, Headers: []Header{json, {"content-encoding", "gzip"}}, Body: []byte(`{"id": "plain text"}`)},
	} {
		_, err := answer.JSON()
		Fails(t, err, want)
	}
}

func TestMistakesInANetwork(t *testing.T) {
	for text, want := range map[string]string{
		"office": "is not a network", "fe80::1%eth0": "is not a network", "::ffff:10.0.0.1": "as IPv4",
	} {
		_, err := ParseNetwork(text)
		Fails(t, err, want)
	}
}
