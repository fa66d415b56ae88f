"""Writes a Llama model of random weights in the GGUF format. It talks nonsense, quickly, and each byte is one token."""
import array
import pathlib
import random
import struct

WIDTH, HEADS, CONTEXT, ALIGNMENT = 32, 1, 8192, 32
UINT32, INT32, FLOAT32, STRING, ARRAY = 4, 5, 6, 8, 9
UNKNOWN, CONTROL, NORMAL, BYTE = 2, 3, 1, 6
TOKENS = [("<unk>", UNKNOWN), ("<s>", CONTROL), ("</s>", CONTROL), *((f"<0x{byte:02X}>", BYTE) for byte in range(256)), ("▁", NORMAL)]
CHAT_TEMPLATE = "{% for message in messages %}{{ message.role }}: {{ message.content }}\n{% endfor %}assistant:"


def text(value: str) -> bytes:
    return struct.pack("<Q", len(value.encode())) + value.encode()


def listed(kind: int, items: list[bytes]) -> tuple[int, bytes]:
    return ARRAY, struct.pack("<IQ", kind, len(items)) + b"".join(items)


def settings() -> dict[str, tuple[int, bytes]]:
    numbers = {"context_length": CONTEXT, "embedding_length": WIDTH, "block_count": 1, "feed_forward_length": WIDTH,
               "attention.head_count": HEADS, "attention.head_count_kv": HEADS, "rope.dimension_count": WIDTH // HEADS}
    return {"general.architecture": (STRING, text("llama")),
            **{f"llama.{name}": (UINT32, struct.pack("<I", value)) for name, value in numbers.items()},
            "llama.attention.layer_norm_rms_epsilon": (FLOAT32, struct.pack("<f", 1e-5)),
            "tokenizer.ggml.model": (STRING, text("llama")),
            "tokenizer.chat_template": (STRING, text(CHAT_TEMPLATE)),
            "tokenizer.ggml.tokens": listed(STRING, [text(token) for token, _ in TOKENS]),
            "tokenizer.ggml.scores": listed(FLOAT32, [struct.pack("<f", 0)] * len(TOKENS)),
            "tokenizer.ggml.token_type": listed(INT32, [struct.pack("<i", kind) for _, kind in TOKENS])}


def shapes() -> dict[str, tuple[int, ...]]:
    matrices = ("attn_q", "attn_k", "attn_v", "attn_output", "ffn_gate", "ffn_up", "ffn_down")
    return {"token_embd": (WIDTH, len(TOKENS)), "output": (WIDTH, len(TOKENS)), "output_norm": (WIDTH,),
            "blk.0.attn_norm": (WIDTH,), "blk.0.ffn_norm": (WIDTH,), **{f"blk.0.{name}": (WIDTH, WIDTH) for name in matrices}}


def write(path: pathlib.Path) -> None:
    dice = random.Random(1)
    head = b"GGUF" + struct.pack("<IQQ", 3, len(shapes()), len(settings()))
    head += b"".join(text(name) + struct.pack("<I", kind) + value for name, (kind, value) in settings().items())
    weights = b""
    for name, shape in shapes().items():
        head += text(f"{name}.weight") + struct.pack(f"<I{len(shape)}QIQ", len(shape), *shape, 0, len(weights))
        count = shape[0] * (shape[1] if len(shape) > 1 else 1)
        weights += array.array("f", (dice.gauss(0, 0.1) for _ in range(count))).tobytes()
    path.write_bytes(head + bytes(-len(head) % ALIGNMENT) + weights)
