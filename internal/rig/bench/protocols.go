package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"syscall"

	filter "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rppm/rppm/internal/rig/harness"
)

// The gRPC route borrows the example's CreateRequest, which has room for a text beside an id.
const protocolRoutes = `descriptors: [%q]
accept: {query: [], body: []}
routes:
  - {match: POST /docs.v1.Documents/Create, protocol: grpc, object: "doc:{body.project_id}", action: read, accept: {body: [text]}}
  - match: POST /mcp
    protocol: mcp
    select: {body.method: tools/call, body.params.name: read_doc}
    object: doc:{body.params.arguments.id}
    action: read
`

const grpcMessageBytes = 1 << 10

// bodyFloor is an ext_proc server that takes the request's body, does nothing, and turns off every later message.
type bodyFloor struct {
	proc.UnimplementedExternalProcessorServer
}

func (bodyFloor) Process(stream proc.ExternalProcessor_ProcessServer) error {
	if _, err := stream.Recv(); err != nil {
		return err
	}
	err := stream.Send(&proc.ProcessingResponse{
		Response:     &proc.ProcessingResponse_RequestHeaders{RequestHeaders: &proc.HeadersResponse{}},
		ModeOverride: &filter.ProcessingMode{RequestBodyMode: filter.ProcessingMode_BUFFERED_PARTIAL, ResponseHeaderMode: filter.ProcessingMode_SKIP},
	})
	if err != nil {
		return err
	}
	message, err := stream.Recv()
	if len(message.GetRequestBody().GetBody()) == 0 {
		return errors.Join(errors.New("no body came"), err)
	}
	return stream.Send(&proc.ProcessingResponse{Response: &proc.ProcessingResponse_RequestBody{RequestBody: &proc.BodyResponse{}}})
}

// A callKind is how one protocol asks for a document.
type callKind struct {
	name, path, contentType string
	body                    func(id string) []byte
	hasLength               bool // a gRPC client states none
	reply                   string
}

var callKinds = []callKind{
	{
		name: "a gRPC route that reads an id from a 1 KB message", path: "/docs.v1.Documents/Create", contentType: "application/grpc",
		body: grpcRequest, reply: "\x00\x00\x00\x00\x03\x0a\x011",
	},
	{
		name: "an MCP tool call", path: "/mcp", contentType: "application/json", hasLength: true,
		body: toolCall, reply: `{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"The plan"}]}}`,
	},
}

func grpcRequest(id string) []byte {
	const idField, textField = 1, 3
	message := protowire.AppendString(protowire.AppendTag(nil, idField, protowire.BytesType), id)
	message = protowire.AppendTag(message, textField, protowire.BytesType)
	message = protowire.AppendString(message, strings.Repeat("x", grpcMessageBytes-len(message)))
	return append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message))), message...)
}

func toolCall(id string) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"read_doc","arguments":{"id":%q}}}`, id)
}

// ServeHTTP plays the backend.
func (k callKind) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	must(io.Copy(io.Discard, r.Body))
	w.Header().Set("Content-Type", k.contentType)
	if !k.hasLength {
		w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
	}
	must(io.WriteString(w, k.reply))
}

// isServed compares the reply, since both protocols refuse with a 200.
func (k callKind) isServed(client *http.Transport, address, user string, body []byte) bool {
	request := must(http.NewRequest(http.MethodPost, "http://"+address+k.path, bytes.NewReader(body)))
	request.Header = http.Header{"Content-Type": {k.contentType}, "X-User": {user}}
	if !k.hasLength {
		request.ContentLength = -1
	}
	return must(harness.Read(must(client.RoundTrip(request)))).Body == k.reply //nolint:bodyclose // Read does
}

func (b *bench) protocols() {
	routes := fmt.Sprintf(protocolRoutes, filepath.Join(harness.Root(), "examples/grpc/docs.binpb"))
	nothing, sidecar := b.startFloor("-floor-takes-body"), b.start(b.project(b.small, strings.Replace(driveConfig, "routes:\n", routes, 1)))
	defer nothing.stop()
	defer sidecar.stop()
	for _, kind := range callKinds {
		r := b.callRates(kind, nothing, sidecar)
		judge("through Envoy's ext_proc, "+kind.name+", against a do-nothing server that gets the same body", "0.85 or more", r[1]/r[0] >= 0.85,
			"%.2f (%.0f against %.0f a second)", r[1]/r[0], r[1], r[0])
	}
}

// callRates gives each processor an Envoy of its own. Both protocols go over HTTP/2 from end to end.
func (b *bench) callRates(kind callKind, processors ...*target) []float64 {
	var h2c http.Protocols
	h2c.SetUnencryptedHTTP2(true)
	backend := httptest.NewUnstartedServer(kind)
	backend.Config.Protocols = &h2c
	backend.Start()
	defer backend.Close()
	client := &http.Transport{Protocols: &h2c}
	defer client.CloseIdleConnections()

	var bodies [hotPairs][]byte
	for i := range bodies {
		bodies[i] = kind.body(strings.TrimPrefix(b.small.pairs[i].doc, "doc:"))
	}
	var sides []func() float64
	for _, processor := range processors {
		envoy := must(harness.StartEnvoy(b.scratch, "examples/grpc/envoy.yaml", processor.address, backend.Listener.Addr().String()))
		defer envoy.Stop(syscall.SIGKILL)
		call := func(i int) {
			p := b.small.pairs[i]
			p.verify(kind.isServed(client, envoy.Address, p.userID(), bodies[i]))
		}
		if processor.sidecar != nil {
			rate(inFlight, hotPairs, call) // every other one is refused, which shows that the id is read
		}
		side := func() float64 {
			return rate(inFlight, 4*hotPairs, func(i int) { call(2 * i % hotPairs) }) // allowed, so that each reaches the backend
		}
		side()
		sides = append(sides, side)
	}
	return inTurns(grpcRounds, sides...)
}
