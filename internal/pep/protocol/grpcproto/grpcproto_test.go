package grpcproto

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"context"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// compiled has kinds.proto and older.proto, without the well-known import.
var compiled = sync.OnceValues(func() (files []*descriptorpb.FileDescriptorProto, err error) {
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{ImportPaths: []string{"testdata"}})}
	linked, err := compiler.Compile(context.Background(), "kinds.proto", "older.proto")
	for _, file := range linked {
		files = append(files, protodesc.ToFileDescriptorProto(file))
	}
	return files, err
})

func writeSet(t testing.TB, files ...*descriptorpb.FileDescriptorProto) string {
	data := Must(proto.Marshal(&descriptorpb.FileDescriptorSet{File: files}))(t)
	return filepath.Join(Dir(t, map[string]string{"set.binpb": string(data)}), "set.binpb")
}

func protocolOf(t testing.TB, path string) protocol.Protocol {
	return Must(Must(Load([]string{writeSet(t, Must(compiled())(t)...)}))(t).Protocol(path))(t)
}

const getPath = "/test.Things/Get"

// number and nested write records.
func number(field protowire.Number, value uint64) string {
	return string(protowire.AppendVarint(protowire.AppendTag(nil, field, protowire.VarintType), value))
}

func nested(field protowire.Number, parts ...string) string {
	return string(protowire.AppendString(protowire.AppendTag(nil, field, protowire.BytesType), strings.Join(parts, "")))
}

func framed(flag byte, message string) string {
	return string(binary.BigEndian.AppendUint32([]byte{flag}, uint32(len(message)))) + message
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return packed.String()
}

func deflated(text string) string {
	var packed bytes.Buffer
	w := zlib.NewWriter(&packed)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return packed.String()
}

type envelope struct {
	inbound.Envelope
	body string
}

func (e envelope) Body() ([]byte, bool) { return []byte(e.body), true }

func headersOf(pairs ...string) (headers []inbound.Header) {
	for pair := range slices.Chunk(pairs, 2) {
		headers = append(headers, inbound.Header{Name: pair[0], Value: pair[1]})
	}
	return headers
}

func requestOf(body string, headers ...string) *inbound.Request {
	headers = append(headers, "content-type", contentType)
	return &inbound.Request{Method: "POST", Target: getPath, Headers: headersOf(headers...), Envelope: envelope{body: body}}
}

func answerOf(body string, trailers ...string) *inbound.Answer {
	return &inbound.Answer{Status: 200, Headers: headersOf("content-type", contentType), Body: []byte(body), Trailers: headersOf(trailers...)}
}

func TestLoadingSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	files := Must(compiled())(t)
	kinds, older := writeSet(t, files[0]), writeSet(t, files[1])
	changed := proto.CloneOf(files[1])
	changed.MessageType[0].Field[1].Name = proto.String("other")
	huge := writeSet(t)
	OK(t, os.Truncate(huge, maxSetBytes+1))
	for want, paths := range map[string][]string{
		"nowhere.binpb: no such file":                {"nowhere.binpb"},
		"not a binary FileDescriptorSet":             {"testdata/kinds.proto"},
		"longer than 32 MiB":                         {huge},
		"kinds.proto imports older.proto":            {kinds},
		"no service":                                 {older},
		"its older.proto differs from an earlier fi": {kinds, older, writeSet(t, changed)},
	} {
		_, err := Load(paths)
		Fails(t, err, want)
	}
	_, err := Must(Load([]string{kinds, older, older}))(t).Protocol("/test.Things/Got")
	Fails(t, err, "no method /test.Things/Got", getPath)

	_, err = Must(Must(Load(nil))(t).Protocol(getPath))(t).Field(protocol.InRequest, nil)
	Fails(t, err, "the key descriptors")
}

func TestFieldsAreDescribed(t *testing.T) {
	t.Parallel()
	p := protocolOf(t, getPath)
	for path, want := range map[string][3]any{
		"id":                 {protocol.Scalar, "", false},
		"children":           {protocol.List, "", false},
		"children.child.i64": {protocol.Scalar, "0", false},
		"by_name":            {protocol.Object, "", false},
		"by_name.x.color":    {protocol.Scalar, `"NONE"`, false},
		"colors.7":           {protocol.Scalar, "", true},
		"index":              {protocol.Scalar, "", true},
		"count":              {protocol.Scalar, "0", true},
		"older.level":        {protocol.Scalar, `"LOW"`, true},
		"older.limit":        {protocol.Scalar, "5", true},
		"older.tenant":       {protocol.Scalar, `"main"`, true},
		"time.seconds":       {protocol.Scalar, "0", false},
	} {
		f := Must(p.Field(protocol.InRequest, strings.Split(path, ".")))(t)
		Equal(t, [2]any{path, [3]any{f.Shape, string(f.Default), f.HasPresence}}, [2]any{path, want})
	}
	for _, c := range []struct {
		path       string
		side       protocol.Side
		keys, want string
	}{
		{getPath, protocol.InRequest, "child.byName", "by_name"},
		{getPath, protocol.InAnswer, "id.x", "of the type string"},
		{"/test.Things/Upload", protocol.InRequest, "id", "takes a stream"},
		{"/test.Things/Watch", protocol.InAnswer, "id", "returns a stream"},
		{"", protocol.InRequest, "id", "names one method"},
	} {
		_, err := protocolOf(t, c.path).Field(c.side, strings.Split(c.keys, "."))
		Fails(t, err, c.want)
	}
}

func TestABodyShowsWhatIsOnTheWire(t *testing.T) {
	t.Parallel()
	call := protocolOf(t, getPath).Start()
	for _, c := range [][2]string{
		{"", `{}`},
		{nested(1, "a") + "\x8a\x80\x00\x01b", `{"id":"a","id":"b"}`}, // the second tag is padded
		{nested(2, nested(1, "a")) + nested(2), `{"child":{"id":"a"},"child":{}}`},
		{number(4, 1) + nested(1, `"`) + nested(4, "\x02\x03") + number(4, 1<<32+4), `{"numbers":[1,2,3,4],"id":"\u0022"}`},
		{nested(5, nested(1, "k")) + nested(5, nested(2), nested(1, "k")), `{"by_name":{"k":{},"k":{}}}`},
		{nested(6) + nested(6, number(1, 1), number(2, 9)), `{"colors":{"0":"NONE","-1":9}}`},
		{nested(99, "x") + nested(13, "\xff"), `{"99":null,"data":"/w=="}`},
	} {
		Equal(t, string(Must(call.Body(requestOf(framed(0, c[0]))))(t)), c[1])
	}
	packed := requestOf(framed(1, gzipped(nested(1, "a"))), "grpc-encoding", "gzip")
	Equal(t, string(Must(call.Body(packed))(t)), `{"id":"a"}`)

	forRego := Must(protocolOf(t, "").Start().ForRego(requestOf(framed(0, nested(99)+nested(1, "a")+nested(1, "b")+nested(26)))))(t)
	Contains(t, string(forRego), `{"id":"a","id":"b","older":{"level":"LOW","limit":5,"tenant":"main"},"count":0,"flag":false,"color":"NONE"`)
	Lacks(t, string(forRego), "99", "index")
}

func TestAMessageWithTwoReadingsIsRefused(t *testing.T) {
	t.Parallel()
	call := protocolOf(t, getPath).Start()
	one, deep := framed(0, nested(1, "a")), ""
	for range maxDepth {
		deep = nested(2, deep)
	}
	asGzip := func(packed string) *inbound.Request { return requestOf(framed(1, packed), "grpc-encoding", "gzip") }
	plain := func(parts ...string) *inbound.Request { return requestOf(framed(0, strings.Join(parts, ""))) }
	lossy := plain(nested(1, "!"))
	lossy.LossyBody = true
	for _, c := range []struct {
		request *inbound.Request
		want    string
	}{
		{requestOf(""), "no whole message"},
		{requestOf(one + framed(0, "")), "more than one message"},
		{requestOf(one[:6]), "cut short"},
		{requestOf(framed(0x80, "")), "unknown flag"},
		{requestOf(one, "content-encoding", "gzip"), "Content-Encoding"},
		{requestOf(framed(1, gzipped(""))), "does not say gzip"},
		{requestOf(framed(1, gzipped("")), "grpc-encoding", "snappy"), "does not say gzip"},
		{requestOf(framed(1, gzipped("")), "grpc-encoding", "gzip", "grpc-encoding", "snappy"), "does not say gzip"},
		{requestOf(framed(1, deflated("")), "grpc-encoding", "deflate"), "does not say gzip"},
		{asGzip(gzipped("") + gzipped(nested(1, "b"))), "follows the compressed"},
		{asGzip(gzipped(nested(13, strings.Repeat("x", inbound.DefaultMaxBody)))), "too long"},
		{plain(strings.Repeat(number(11, 0), inbound.DefaultMaxBody/3)), "as JSON"},
		{plain(deep), "nests more than"},
		{plain(nested(7, "a"), number(8, 1)), "one oneof"},
		{plain(number(1, 7)), "wrong wire type"},
		{plain(nested(14, "\x07")), "wrong wire type"},
		{plain(nested(1, "\xff")), "not UTF-8"},
		{plain(number(11, 1<<32)), "neither true nor false"},
		{plain(nested(26, number(1, 3))), "closed enum"},
		{plain(nested(5, nested(1, "a"), nested(1, "b"))), "more than a key and a value"},
		{plain(number(1<<29+1, 1)), "not valid"},
		{lossy, "pack_as_bytes"},
	} {
		_, err := call.Body(c.request)
		Is(t, err, inbound.ErrRefused)
		Fails(t, err, c.want)
	}
	for _, label := range []string{"", "application/grpc+json", "application/grpc-web+proto", "application/connect+proto", "application/proto"} {
		r := &inbound.Request{Method: "POST", Headers: headersOf("content-type", label)}
		_, err := call.Admit(r)
		Is(t, err, inbound.ErrRefused)
		Equal(t, call.Refuse(r, protocol.Refusal{Status: 400}) == nil, true)
	}
}

func TestReadingIsPaidForFromTheBudget(t *testing.T) {
	t.Parallel()
	call, message := protocolOf(t, getPath).Start(), nested(1, strings.Repeat("x", 100_000))
	var budget inbound.Budget
	r := requestOf(framed(1, gzipped(message)), "grpc-encoding", "gzip")
	r.Claim = budget.NewClaim()
	Must(call.Body(r))(t)
	Equal(t, budget.Used() > 2*100_000, true)
	r.Claim.Release()

	answer := answerOf(framed(1, deflated(message)))
	answer.Headers = append(answer.Headers, headersOf("grpc-encoding", "deflate")...)
	answer.Claim = budget.NewClaim()
	Must(call.Read(answer))(t)
	Equal(t, budget.Used() > 2*100_000, true)

	for other := budget.NewClaim(); other.Grow(50_000) == nil; other = budget.NewClaim() {
	}
	r = requestOf(framed(0, message))
	r.Claim = budget.NewClaim()
	_, err := call.Body(r)
	Equal(t, err, inbound.ErrNoRoom)
}

func TestACutKeepsAllElseByteForByte(t *testing.T) {
	t.Parallel()
	call := protocolOf(t, getPath).Start()
	cut := func(message, items string, keep ...bool) (*protocol.Encoded, error) {
		drop := [][]string{{"child", "count"}, {"i64"}}
		return Must(call.Read(answerOf(framed(0, message))))(t).Encode(&protocol.Cut{Items: strings.Split(items, "."), Keep: keep, Drop: drop})
	}
	kept, hidden := nested(3, nested(99, "new"), "\x8a\x80\x00\x01a"), nested(3, nested(1, strings.Repeat("b", 200)))
	group := func(content string) string { return nested(26, "\x23", content, "\x24") }
	for _, c := range []struct {
		message, items string
		keep           []bool
		want           string
	}{
		{hidden + number(98, 1) + kept + number(14, 2), "children", []bool{false, true}, number(98, 1) + kept},
		{nested(2, kept, number(10, 2), hidden) + kept, "child.children", []bool{true, false}, nested(2, kept) + kept},
		{nested(4, "\x01\x02") + number(4, 3) + nested(4, "\x04"), "numbers", []bool{false, true, true, false}, nested(4, "\x02") + number(4, 3)},
		{group(number(1, 1) + number(1, 2)), "older.part.numbers", []bool{false, true}, group(number(1, 2))},
		{"", "children", nil, ""},
	} {
		Equal(t, string(Must(cut(c.message, c.items, c.keep...))(t).Body), framed(0, c.want))
	}
	// JSON shows no list here, and a client would merge the two.
	_, err := cut(nested(2, hidden)+nested(2, hidden), "child.children")
	Is(t, err, errUnseenItems)
	_, err = cut(nested(5, nested(1, "k"), nested(2, hidden)), "by_name.k.children", false)
	Fails(t, err, "within a map")
}

func TestOnlyAStatedZeroIsSuccess(t *testing.T) {
	t.Parallel()
	call := protocolOf(t, getPath).Start()
	page := answerOf("", "grpc-status", "0")
	page.Headers = headersOf("content-type", "text/html")
	for i, c := range []struct {
		answer  *inbound.Answer
		result  protocol.Result
		failure string
	}{
		{answerOf("", "grpc-status", "0"), protocol.Succeeded, ""},
		{answerOf("", "grpc-status", "9"), protocol.Failed, "FAILED_PRECONDITION"},
		{answerOf("", "grpc-status", "99"), protocol.Failed, ""},
		{&inbound.Answer{Status: 503}, protocol.Failed, ""},
		{answerOf("", "grpc-status", "1"), protocol.InDoubt, ""},
		{answerOf("", "grpc-status", "4"), protocol.InDoubt, ""},
		{answerOf("", "grpc-status", "0", "grpc-status", "0"), protocol.InDoubt, ""},
		{answerOf("", "grpc-status", "OK"), protocol.InDoubt, ""},
		{answerOf(""), protocol.InDoubt, ""},
		{page, protocol.InDoubt, ""},
	} {
		got := call.Outcome(nil, c.answer, nil)
		Equal(t, [3]any{i, got.Result, got.Failure}, [3]any{i, c.result, c.failure})
	}
	// A message may come before a failure, so only a status in the headers spares an answer its filter.
	late := answerOf(framed(0, ""), "grpc-status", "5")
	Equal(t, call.Look(nil, late).IsError || Must(call.Read(late))(t).IsError(), false)
	Lacks(t, strings.Join(traits.Failures, " "), "OK", "CANCELLED", "DEADLINE_EXCEEDED")
}

func TestARefusalHasOnlyTrailers(t *testing.T) {
	t.Parallel()
	call := protocolOf(t, getPath).Start()
	Equal(t, *call.Refuse(requestOf(""), protocol.Refusal{Status: 400, DecisionID: "d1", Detail: "é\n%"}), protocol.Response{
		Status: 200, GateStatus: 400,
		Headers: headersOf("content-type", contentType, "grpc-status", "3", "grpc-message", "%C3%A9%0A%25 (decision d1)"),
	})
	standIn := call.Refuse(requestOf(""), protocol.Refusal{Status: 200, Failure: "ABORTED"})
	Equal(t, [2]any{standIn.GateStatus, standIn.Headers[1].Value}, [2]any{403, "10"})
}
