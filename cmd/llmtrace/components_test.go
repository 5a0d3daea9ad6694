package main

import (
	"cmp"
	"go/parser"
	"go/token"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

func TestBuilderManifestListsTheSameComponents(t *testing.T) {
	type modules []struct{ Gomod, Import string }
	var manifest struct{ Extensions, Receivers, Processors, Exporters, Connectors, Providers modules }
	data, err := os.ReadFile("../../builder-config.yaml")
	require.NoError(t, err)
	require.NoError(t, yaml.Unmarshal(data, &manifest))
	goMod, err := os.ReadFile("../../go.mod")
	require.NoError(t, err)

	var listed []string
	for _, kind := range []modules{manifest.Extensions, manifest.Receivers, manifest.Processors, manifest.Exporters, manifest.Connectors, manifest.Providers} {
		for _, module := range kind {
			path, _, _ := strings.Cut(module.Gomod, " ")
			listed = append(listed, cmp.Or(module.Import, path))
			if !strings.HasPrefix(string(goMod), "module "+path+"\n") {
				assert.Contains(t, string(goMod), "\t"+module.Gomod, "go.mod has another version")
			}
		}
	}
	assert.ElementsMatch(t, listed, importedComponents(t))
}

// importedComponents relies on the compiler, which refuses an import that components.go does not use.
func importedComponents(t *testing.T) []string {
	file, err := parser.ParseFile(token.NewFileSet(), "components.go", nil, parser.ImportsOnly)
	require.NoError(t, err)
	var paths []string
	for _, spec := range file.Imports {
		path := strings.Trim(spec.Path.Value, `"`)
		for _, kind := range []string{"extension", "receiver", "processor", "exporter", "connector", "provider"} {
			if strings.HasSuffix(path, kind) {
				paths = append(paths, path)
			}
		}
	}
	return paths
}
