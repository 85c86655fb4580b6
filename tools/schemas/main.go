// Schemas writes the schemas of Envoy Gateway and Istio to a folder, where the tests read them.
// It is a module of its own, so that the sidecar depends on neither project.
package main

import (
	"errors"
	"log"
	"os"
	"path/filepath"

	envoygateway "github.com/envoyproxy/gateway"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	// Each registers the messages that Istio reads its resources and its mesh configuration into.
	_ "istio.io/api/mesh/v1alpha1"
	_ "istio.io/api/networking/v1alpha3"
	_ "istio.io/api/security/v1beta1"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: schemas FOLDER")
	}
	if err := write(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func write(dir string) error {
	var files descriptorpb.FileDescriptorSet
	protoregistry.GlobalFiles.RangeFiles(func(file protoreflect.FileDescriptor) bool {
		files.File = append(files.File, protodesc.ToFileDescriptorProto(file))
		return true
	})
	istio, err := proto.Marshal(&files)
	if err != nil {
		return err
	}
	return errors.Join(
		os.MkdirAll(dir, 0o755),
		os.WriteFile(filepath.Join(dir, "istio.binpb"), istio, 0o644),
		os.WriteFile(filepath.Join(dir, "envoy-gateway.yaml"), envoygateway.GatewayCRDs, 0o644),
	)
}
