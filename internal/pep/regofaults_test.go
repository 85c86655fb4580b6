package pep

import (
	"errors"
	"net/http"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAMalformedRegoResultIsNoPermit(t *testing.T) {
	for part, want := range map[string]bool{
		`"body": "text"`:                       true,
		`"body": 1`:                            false,
		`"http_status": "403"`:                 false,
		`"response_headers_to_add": 1`:         false,
		`"request_headers_to_remove": ["x a"]`: false,
	} {
		status := statusOf(enforcerWith(t, `allow := {"allowed": true, `+part+"}"), "/pay", "")
		Equal(t, [2]any{part, status == http.StatusOK}, [2]any{part, want})
	}
}

func TestRegoIsNotShownAQueryOrAFormThatIsMalformed(t *testing.T) {
	e := enforcerWith(t, "allow if {\nnot input.parsed_query.admin\nnot input.parsed_body.order[0].admin\n}")
	form := func(content string) string {
		return "--b\r\nContent-Disposition: form-data; name=order\r\nContent-Type: application/json\r\n\r\n" + content + "\r\n--b--"
	}
	for _, c := range []struct {
		target, body string
		want         int
	}{
		{"/pay?a=1", form("{}"), http.StatusOK},
		{"/pay?a=1;admin=1", form("{}"), http.StatusBadRequest},
		{"/pay?admin=%zz", form("{}"), http.StatusBadRequest},
		{"/pay", form(`{"admin": true}`), http.StatusForbidden},
		{"/pay", form(`{"admin": true, "admin": false}`), http.StatusBadRequest},
		{"/pay", "no boundary", http.StatusBadRequest},
	} {
		header := inbound.Header{Name: "content-type", Value: "multipart/form-data; boundary=b"}
		Equal(t, [2]any{c, statusOf(e, c.target, c.body, header)}, [2]any{c, c.want})
	}
}

// noAttributes is the envelope of a front end that has none, or that fails to get them.
type noAttributes struct {
	inbound.Envelope
	err error
}

func (n noAttributes) Attributes() (map[string]any, error) { return nil, n.err }

func TestRegoGetsThePeerWithoutEnvoyButNotInPlaceOfAFault(t *testing.T) {
	check := stateWith(t, `allow if [input.attributes.source.principal, input.version.ext_authz] == ["ana", "v3"]`, "{action}", "*").Rego
	input := pluginInput(check, &inbound.Request{Peer: "ana", Envelope: noAttributes{}}, protocol.HTTP.Start(), inbound.Target{})
	Equal[any](t, input["attributes"].(map[string]any)["source"], map[string]any{"principal": "ana"})
	Equal[any](t, input["version"], map[string]any{"ext_authz": "v3", "encoding": "protojson"})

	fault := errors.New("the message is malformed")
	input = pluginInput(check, &inbound.Request{Peer: "ana", Envelope: noAttributes{err: fault}}, protocol.HTTP.Start(), inbound.Target{})
	Equal[any](t, input["attributes"], fault)
}
