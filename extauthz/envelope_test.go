package extauthz

import (
	"io"
	"math"
	"strings"
	"testing"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAMessageThatDoesNotDecodeWholeIsNotTakenForOneWithoutClaims(t *testing.T) {
	wire := string(marshalCheck(t, &auth.AttributeContext_HttpRequest{Method: "GET", Headers: map[string]string{"other": "??"}}))
	var c check
	c.decode([]byte(wire))
	Equal(t, Must(c.VerifiedClaims("token"))(t) == nil, true)

	c.decode([]byte(strings.Replace(wire, "??", "\xff\xfe", 1)))
	_, err := c.VerifiedClaims("token")
	Fails(t, err, "UTF-8")
	_, err = c.Attributes()
	Fails(t, err, "UTF-8")
}

func TestAttributesThatJSONCannotSpellAreAnError(t *testing.T) {
	fields := map[string]*structpb.Value{"score": structpb.NewNumberValue(math.NaN())}
	metadata := &core.Metadata{FilterMetadata: map[string]*structpb.Struct{"filter": {Fields: fields}}}
	var c check
	c.decode(Must(proto.Marshal(&auth.CheckRequest{Attributes: &auth.AttributeContext{MetadataContext: metadata}}))(t))
	_, err := c.Attributes()
	Fails(t, err, "NaN")
}

func TestACallThatIsCutShortGetsNoVerdict(t *testing.T) {
	verdict, err := service{}.check(nil, t.Context(), func(any) error { return io.ErrUnexpectedEOF }, nil)
	Is(t, err, io.ErrUnexpectedEOF)
	Equal(t, verdict, nil)
}
