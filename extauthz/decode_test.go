package extauthz

import (
	"maps"
	"slices"
	"strings"
	"testing"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/proto"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func marshalCheck(t testing.TB, http *auth.AttributeContext_HttpRequest) []byte {
	return Must(proto.Marshal(&auth.CheckRequest{Attributes: &auth.AttributeContext{
		Source: &auth.AttributeContext_Peer{Principal: "spiffe://client"}, Destination: &auth.AttributeContext_Peer{Principal: "spiffe://server"},
		Request: &auth.AttributeContext_Request{Http: http}, ContextExtensions: map[string]string{"tenant": "a"},
	}}))(t)
}

func FuzzDecodeAgreesWithTheGeneratedCode(f *testing.F) {
	f.Add(marshalCheck(f, &auth.AttributeContext_HttpRequest{Method: "GET", Host: "h", Path: "/a?b", Size: 7, Body: "text", Headers: map[string]string{"x-user": "ana"}}))
	f.Add(marshalCheck(f, &auth.AttributeContext_HttpRequest{Method: "PUT", RawBody: []byte{0xff}, HeaderMap: &core.HeaderMap{Headers: []*core.HeaderValue{
		{Key: "X-A", RawValue: []byte{0xff}}, {Key: "x-a", Value: "again"},
	}}}))
	f.Fuzz(func(t *testing.T, wire []byte) {
		var c check
		var message auth.CheckRequest
		if c.decode(wire); proto.Unmarshal(wire, &message) != nil {
			return
		}
		attributes, got := message.GetAttributes(), c.request
		http := attributes.GetRequest().GetHttp()
		Equal(t, []any{got.Method, got.Peer, c.at(c.body), c.at(c.rawBody), got.LossyHead},
			[]any{http.GetMethod(), attributes.GetSource().GetPrincipal(), http.GetBody(), string(http.GetRawBody()), http.GetHeaderMap() == nil})
		Equal(t, got.Context, attributes.GetContextExtensions())
		if got.LossyHead {
			Equal(t, [2]string{got.Host, got.Target}, [2]string{http.GetHost(), http.GetPath()})
		}
		for name, value := range http.GetHeaders() {
			Equal(t, slices.Contains(got.Headers, inbound.Header{Name: strings.ToLower(name), Value: value}), true)
		}
		for _, h := range http.GetHeaderMap().GetHeaders() {
			Equal(t, slices.Contains(got.Headers, inbound.Header{Name: strings.ToLower(h.GetKey()), Value: h.GetValue() + string(h.GetRawValue())}), true)
		}
	})
}

func TestAHeaderThatIsNotUTF8DoesNotSpoilTheRest(t *testing.T) {
	wire := string(marshalCheck(t, &auth.AttributeContext_HttpRequest{Method: "GET", Headers: map[string]string{"other": "??"}}))
	var c check
	c.decode([]byte(strings.Replace(wire, "??", "\xff\xfe", 1)))
	Equal(t, c.request.Method, "GET")
	c.decode([]byte(wire[:len(wire)-1]))
	Equal(t, c.request.Method, "")
}

func TestAClientCannotMarkItsBodyAsWhole(t *testing.T) {
	var c check
	c.decode(marshalCheck(t, &auth.AttributeContext_HttpRequest{Method: "POST", Headers: map[string]string{"x_envoy_auth_partial_body": "false"}}))
	_, whole := c.Body()
	Equal(t, whole, false)
}

func TestOnlyAWholeBodyCountsAsOne(t *testing.T) {
	for _, c := range []struct {
		method, body, length, partial string
		whole                         bool
	}{
		{"POST", "{}", "2", "false", true}, {"POST", "{}", "", "false", true}, {"GET", "", "", "", true},
		{"POST", "{}", "9", "false", false}, {"POST", "{}", "", "true", false}, {"POST", "", "2", "", false}, {"POST", "", "", "", false},
	} {
		headers := map[string]string{"content-length": c.length, "x-envoy-auth-partial-body": c.partial}
		maps.DeleteFunc(headers, func(_, value string) bool { return value == "" })
		var decoded check
		decoded.decode(marshalCheck(t, &auth.AttributeContext_HttpRequest{Method: c.method, Body: c.body, Headers: headers}))
		_, whole := decoded.Body()
		Equal(t, [2]any{c, whole}, [2]any{c, c.whole})
	}
}
