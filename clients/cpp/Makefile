PROTO_DIR ?= ../../proto
BUILD ?= build
CXXFLAGS ?= -O2 -Wall

STUBS := $(BUILD)/r2service/v1/optimizer
COMPILE = $(CXX) -std=c++17 $(CXXFLAGS) -I$(BUILD) $(shell pkg-config --cflags grpc++ protobuf) -c $< -o $@

$(BUILD)/evaluator: $(BUILD)/evaluator.o $(STUBS).pb.o $(STUBS).grpc.pb.o
	$(CXX) $(LDFLAGS) $^ $(shell pkg-config --libs grpc++ protobuf) -pthread -o $@

$(BUILD)/evaluator.o: evaluator.cc $(STUBS).pb.cc
	$(COMPILE)

$(BUILD)/%.pb.o: $(BUILD)/%.pb.cc
	$(COMPILE)

$(STUBS).grpc.pb.cc: $(STUBS).pb.cc ;

$(STUBS).pb.cc: $(PROTO_DIR)/r2service/v1/optimizer.proto
	mkdir -p $(BUILD)
	protoc -I$(PROTO_DIR) --cpp_out=$(BUILD) --grpc_out=$(BUILD) \
		--plugin=protoc-gen-grpc="$$(command -v grpc_cpp_plugin)" $<
