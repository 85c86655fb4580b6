package inbound_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

type wholeBody struct {
	inbound.Envelope
	text string
}

func (b wholeBody) Body() ([]byte, bool) { return []byte(b.text), true }

func labelled(body string, contentTypes ...string) *inbound.Request {
	r := &inbound.Request{Headers: []inbound.Header{{Name: "content-length", Value: "1"}}, Envelope: wholeBody{text: body}}
	for _, value := range contentTypes {
		r.Headers = append(r.Headers, inbound.Header{Name: "content-type", Value: value})
	}
	return r
}

func TestTextIsReadOnlyIfItsCharsetAgreesWithUTF8(t *testing.T) {
	for _, c := range []struct {
		parameters, pairs string
		read              bool
	}{
		{"", "id=caf%C3%A9", true},
		{"; charset=UTF-8", "id=caf%C3%A9", true},
		{"; charset=ISO-8859-1", "id=a%20b+c%7F", true},
		{`;Charset="us-ascii"`, "id=7", true},
		{"; charset=windows-1252", "id=7", true},
		{"; charset=ISO-8859-1", "id=caf%E9", false},
		{"; charset=ISO-8859-1", "id=caf%c3%a9", false},
		{"; charset=ISO-8859-1", "id=caf\xe9", false},
		{"; charset=ISO-8859-1", "id=7&note=%80", false},
		// In UTF-7, the second key is id too.
		{"; charset=utf-7", "id=8&%2BAGk-d=7", false},
		{"; charset*=iso-8859-1''utf-7", "id=8&%2BAGk-d=7", false},
		{"; charset=utf-8; charset*=iso-8859-1''utf-7", "id=8&%2BAGk-d=7", false},
		{"; charset=utf-8; charset=utf-7", "id=8&%2BAGk-d=7", false},
		{"; ; charset=utf-7", "id=8&%2BAGk-d=7", false},
		{"; charset=utf-16", "id=7", false},
		{"; charset=cp037", "id=7", false},
	} {
		r := labelled(c.pairs, inbound.FormType+c.parameters)
		_, formErr := r.Form()
		for part, err := range map[string]error{"form": formErr, "query": r.CheckQuery(c.pairs)} {
			if c.read && err != nil || !c.read && !errors.Is(err, inbound.ErrRefused) {
				t.Errorf("the %s %q under %q: got %v", part, c.pairs, c.parameters, err)
			}
		}
	}
	Is(t, labelled("", "text/plain", "text/plain; charset=utf-7").CheckQuery("id=7"), inbound.ErrRefused)
	OK(t, labelled("", "not a type").CheckQuery("id=7"))
}

func TestEscapesInJSONNeedNoCharset(t *testing.T) {
	const latin = "application/json; charset=ISO-8859-1"
	name, _, err := labelled(`{"id": "caf\u00e9, 100%"}`, latin).BodyType()
	OK(t, err)
	Equal(t, name, "application/json")
	_, _, err = labelled(`{"id": "café"}`, latin).BodyType()
	Is(t, err, inbound.ErrRefused)
}

func TestAQueryThatExpressWouldCutShortIsRefused(t *testing.T) {
	OK(t, labelled("").CheckQuery(strings.Repeat("&", 999)+"id=7"))
	Is(t, labelled("").CheckQuery(strings.Repeat("&", 1000)+"id=7"), inbound.ErrRefused)
}
