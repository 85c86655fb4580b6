// Package grpcproto is gRPC with protobuf messages, as a route's protocol.
//
// It reads messages from the wire, since a decoder hides what libraries differ on, such as a field that is given twice.
package grpcproto

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	// The well-known types, for a set that was written without its imports.
	_ "google.golang.org/protobuf/types/known/anypb"
	_ "google.golang.org/protobuf/types/known/apipb"
	_ "google.golang.org/protobuf/types/known/durationpb"
	_ "google.golang.org/protobuf/types/known/emptypb"
	_ "google.golang.org/protobuf/types/known/fieldmaskpb"
	_ "google.golang.org/protobuf/types/known/structpb"
	_ "google.golang.org/protobuf/types/known/timestamppb"
	_ "google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxSetBytes is room for thousands of files, with their comments.
	maxSetBytes     = 32 << 20
	wellKnownFolder = "google/protobuf/"
)

// Descriptors are the methods that some FileDescriptorSets describe. They never change.
type Descriptors struct {
	methods  map[string]*method // by path
	services map[string]bool
}

// Load reads FileDescriptorSets, as protoc and buf write them. One set may hold the imports of another.
func Load(paths []string) (*Descriptors, error) {
	files := fileSet{}
	for _, path := range paths {
		if err := files.read(path); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	registry, err := files.link()
	if err != nil {
		return nil, err
	}
	d := &Descriptors{methods: map[string]*method{}, services: map[string]bool{}}
	compiled := messages{}
	for file := range registry.RangeFiles {
		for i := range file.Services().Len() {
			d.addService(file.Services().Get(i), compiled)
		}
	}
	if len(paths) > 0 && len(d.methods) == 0 {
		return nil, errors.New("the descriptors have no service with a method")
	}
	return d, nil
}

// HasService takes a service's full name.
func (d *Descriptors) HasService(name string) bool { return d.services[name] }

func (d *Descriptors) addService(service protoreflect.ServiceDescriptor, compiled messages) {
	d.services[string(service.FullName())] = true
	for i := range service.Methods().Len() {
		m := service.Methods().Get(i)
		path := fmt.Sprintf("/%s/%s", service.FullName(), m.Name())
		d.methods[path] = &method{
			path:    path,
			request: side{compiled.of(m.Input()), m.IsStreamingClient()},
			answer:  side{compiled.of(m.Output()), m.IsStreamingServer()},
		}
	}
}

// Protocol returns that of a route. path is its /package.Service/Method, or empty if its pattern has variables.
func (d *Descriptors) Protocol(path string) (protocol.Protocol, error) {
	m := d.methods[path]
	if m == nil && path != "" && len(d.methods) > 0 {
		return nil, fmt.Errorf("the descriptors have no method %s%s", path, problem.DidYouMean(path, slices.Sorted(maps.Keys(d.methods))))
	}
	return &route{descriptors: d, method: m}, nil
}

// A fileSet has the descriptors of .proto files, by their names.
type fileSet map[string]*descriptorpb.FileDescriptorProto

func (files fileSet) read(path string) error {
	data, err := readLimited(path)
	if err != nil {
		return err
	}
	var set descriptorpb.FileDescriptorSet
	err = proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, &set)
	if err != nil || len(set.File) == 0 {
		return errors.New("this is not a binary FileDescriptorSet: write one with protoc --include_imports -o FILE, or buf build -o FILE")
	}
	for _, file := range set.File {
		name := file.GetName()
		file.SourceCodeInfo = nil
		earlier := files[name]
		switch {
		case earlier == nil:
			files[name] = file
		case !proto.Equal(earlier, file) && !strings.HasPrefix(name, wellKnownFolder): // those differ with the compiler's version
			return fmt.Errorf("its %s differs from an earlier file of that name", name)
		}
	}
	return nil
}

func readLimited(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err) // the caller names the path
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxSetBytes+1))
	if len(data) > maxSetBytes {
		return nil, fmt.Errorf("it is longer than %d MiB", maxSetBytes>>20)
	}
	return data, err
}

func (files fileSet) link() (*protoregistry.Files, error) {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := files.addImports(files[name]); err != nil {
			return nil, err
		}
	}
	registry, err := protodesc.NewFiles(&descriptorpb.FileDescriptorSet{File: slices.Collect(maps.Values(files))})
	if err != nil {
		return nil, fmt.Errorf("the descriptors are not valid: %w", err)
	}
	return registry, nil
}

// addImports adds the well-known files that one needs, and fails if it needs any other that is missing.
func (files fileSet) addImports(file *descriptorpb.FileDescriptorProto) error {
	for _, name := range file.Dependency {
		if files[name] != nil {
			continue
		}
		builtIn, err := protoregistry.GlobalFiles.FindFileByPath(name)
		if err != nil || !strings.HasPrefix(name, wellKnownFolder) {
			return fmt.Errorf("%s imports %s, which no set has: give protoc --include_imports", file.GetName(), name)
		}
		files[name] = protodesc.ToFileDescriptorProto(builtIn)
		if err := files.addImports(files[name]); err != nil {
			return err
		}
	}
	return nil
}
