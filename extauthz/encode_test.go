package extauthz

import (
	"strings"
	"testing"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestTheGeneratedCodeReadsWhatWeMean(t *testing.T) {
	long := strings.Repeat("x", 20_000)
	headers := []inbound.Header{{Name: "a", Value: long}, {Name: "a", Value: "2"}}
	options := `[{"header": {"key": "a", "value": "` + long + `"}, "appendAction": "OVERWRITE_IF_EXISTS_OR_ADD"}, {"header": {"key": "a", "value": "2"}, "append": true}]`
	setEach := strings.Replace(options, `"append": true`, `"appendAction": "OVERWRITE_IF_EXISTS_OR_ADD"`, 1)
	for text, verdict := range map[string]pep.Verdict{
		`{"status": {"code": 7}, "deniedResponse": {"status": {}}}`: {},
		`{"status": {"code": 14}, "deniedResponse": {"status": {"code": 503}, "body": "b", "headers": ` + setEach + `}}`: {
			Status: 503, Body: "b", Headers: headers,
		},
		`{"status": {}, "okResponse": {"headers": ` + options + `, "headersToRemove": ["r", "s"], "responseHeadersToAdd": [{"header": {"key": "a", "value": "2"}}]}}`: {
			Allowed: true, Headers: headers, Remove: []string{"r", "s"}, ResponseHeaders: headers[1:],
		},
	} {
		var got, want auth.CheckResponse
		OK(t, proto.Unmarshal(encode(&verdict), &got))
		OK(t, protojson.Unmarshal([]byte(text), &want))
		if !proto.Equal(&got, &want) {
			t.Errorf("got %.300v\nwant %.300v", got.String(), want.String())
		}
	}
}
