package scenario

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/code"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/pep/protocol/grpcproto"
	"github.com/rppm/rppm/internal/text/problem"
)

// A content is a body as a step states it.
type content struct {
	data   []byte
	isJSON bool // or else it is text, which goes on the wire as it stands
}

// A wire writes what a step states as the client and the backend of its route's protocol would.
type wire interface {
	// request returns no content type if there is to be none.
	request(stated content) (body []byte, contentType string, err error)
	// answer fills in an answer that has its status and the stated headers.
	answer(answer *inbound.Answer, stated content, grpcStatus string) error
	// normalize spells a stated body and a real one so that they are equal if they mean the same.
	normalize(side protocol.Side, stated content, body []byte) (want, got []byte, err error)
}

// wireFor goes by the head alone. It leaves it to the enforcer to refuse a request that has no route.
func (r *runner) wireFor(head inbound.Request) wire {
	match, _, _ := r.state.Routes.Match(&head)
	p := match.Protocol()
	if codec, isGRPC := grpcproto.CodecOf(p, head.Target); isGRPC {
		return grpcWire{codec}
	}
	if p != nil && p.Traits().Name == "mcp" {
		return &mcpWire{}
	}
	return httpWire{}
}

type httpWire struct{}

func (httpWire) request(stated content) ([]byte, string, error) {
	if stated.isJSON {
		return stated.data, "application/json", nil
	}
	return stated.data, "", nil
}

func (httpWire) answer(answer *inbound.Answer, stated content, grpcStatus string) error {
	if grpcStatus != "" {
		return errors.New("grpc_status goes with a route that has protocol: grpc")
	}
	answer.Body = stated.data
	return nil
}

func (httpWire) normalize(_ protocol.Side, stated content, body []byte) (want, got []byte, err error) {
	return stated.data, body, nil
}

// A grpcWire takes JSON for one message, and no body for the empty one.
type grpcWire struct{ codec grpcproto.Codec }

const grpcType = "application/grpc"

func (w grpcWire) encode(side protocol.Side, stated content) ([]byte, error) {
	if !stated.isJSON && len(stated.data) > 0 {
		return stated.data, nil
	}
	return w.codec.Encode(side, stated.data)
}

func (w grpcWire) request(stated content) ([]byte, string, error) {
	body, err := w.encode(protocol.InRequest, stated)
	return body, grpcType, err
}

func (w grpcWire) answer(answer *inbound.Answer, stated content, grpcStatus string) (err error) {
	number, isKnown := code.Code_value[cmp.Or(grpcStatus, "OK")]
	if !isKnown {
		return fmt.Errorf("%q is no status of gRPC%s", grpcStatus, problem.Suggest(grpcStatus, slices.Sorted(maps.Keys(code.Code_value))))
	}
	status := inbound.Header{Name: "grpc-status", Value: strconv.Itoa(int(number))}
	labelUnlessGiven(answer, grpcType)
	if code.Code(number) != code.Code_OK && len(stated.data) == 0 {
		answer.Headers = append(answer.Headers, status)
		return nil
	}
	answer.Trailers = []inbound.Header{status}
	answer.Body, err = w.encode(protocol.InAnswer, stated)
	return err
}

func (w grpcWire) normalize(side protocol.Side, stated content, body []byte) (want, got []byte, err error) {
	if !stated.isJSON {
		return stated.data, body, nil
	}
	encoded, err := w.codec.Encode(side, stated.data)
	if err != nil {
		return nil, nil, err
	}
	want, err = w.codec.Decode(side, encoded)
	if err != nil || len(body) == 0 {
		return want, []byte("no message"), err
	}
	got, err = w.codec.Decode(side, body)
	return want, got, err
}

// An mcpWire adds JSON-RPC's version and id to a message that leaves them out.
type mcpWire struct {
	id json.RawMessage // that of the request
}

// complete leaves anything but a JSON object as it is.
func (w *mcpWire) complete(stated content) []byte {
	var message map[string]json.RawMessage
	if !stated.isJSON || json.Unmarshal(stated.data, &message) != nil {
		return stated.data
	}
	if message["jsonrpc"] == nil {
		message["jsonrpc"] = json.RawMessage(`"2.0"`)
	}
	if message["id"] == nil && !strings.HasPrefix(string(message["method"]), `"notifications/`) {
		message["id"] = w.id
	}
	data, _ := json.Marshal(message) // it has just been decoded
	return data
}

func (w *mcpWire) request(stated content) ([]byte, string, error) {
	message := struct{ ID json.RawMessage }{json.RawMessage("1")}
	_ = json.Unmarshal(stated.data, &message) // a step may state a request that is malformed
	w.id = message.ID
	if len(stated.data) == 0 {
		return nil, "", nil
	}
	return w.complete(stated), "application/json", nil
}

func (w *mcpWire) answer(answer *inbound.Answer, stated content, grpcStatus string) error {
	labelUnlessGiven(answer, "application/json")
	return httpWire{}.answer(answer, content{data: w.complete(stated)}, grpcStatus)
}

func (w *mcpWire) normalize(_ protocol.Side, stated content, body []byte) (want, got []byte, err error) {
	return w.complete(stated), body, nil
}

func labelUnlessGiven(answer *inbound.Answer, contentType string) {
	if _, count := answer.Header("content-type"); count == 0 {
		answer.Headers = append(answer.Headers, inbound.Header{Name: "content-type", Value: contentType})
	}
}
