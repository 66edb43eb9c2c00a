"""The calibration screens, in a browser."""

import os
import re
from contextlib import asynccontextmanager

import pytest
from PIL import Image
from playwright.async_api import expect

from rigfuse.calibration.register import register_of
from rigfuse.web.laboratory.alone import serving
from rigfuse.workflows.calibration.inventory import put_instrument
from support.calibration import MAIA, Bench, rows_of
from support.pdf import give_pango, pages_of
from support.ports import free_port
from support.web import chromium, served, web_rig

expect.set_options(timeout=30_000)

TYPED = """language = "pt-BR"
[devices.tt]
driver = "push"
max_age = "1 h"
[channels.t]
device = "tt"
unit = "degC"
calibration = "TT-101"
"""


@asynccontextmanager
async def opened(url):
    """In a browser of its own, which remembers nothing."""
    async with chromium() as browser:
        page, errors = await browser.new_page(viewport={"width": 1360, "height": 800}), []
        page.on("pageerror", lambda error: errors.append(error))
        await page.goto(url)
        yield page
        assert errors == []


async def look(page, name):
    """With SCREENSHOTS set to a folder, for a person to look at."""
    if folder := os.environ.get("SCREENSHOTS"):
        await page.screenshot(path=f"{folder}/{name}.png", full_page=True)


async def type_in(page, **values):
    for name, value in values.items():
        field = page.locator(f'[name="{name}"]')
        if value is True:
            await field.check()
        elif await field.evaluate("node => node.tagName") == "SELECT":
            await field.select_option(label=value)
        else:
            await field.fill(value)


async def enter(page, tab, **values):
    await page.get_by_role("link", name=tab, exact=True).click()
    await expect(page.locator(".tabs [aria-current=true]")).to_have_text(tab)
    if logo := values.pop("logo", None):
        await page.locator("[name=logo]").set_input_files(logo)
    await type_in(page, **values)
    async with page.expect_response(re.compile("cal/register")):
        await press(page, "Salvar")
    await expect(page.get_by_text("Salvo.")).to_be_visible()
    await look(page, f"register-{tab}")


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()


def comma(number):
    return f"{number:g}".replace(".", ",")


async def stock(page, logo):
    await page.get_by_role("link", name="Cadastro", exact=True).first.click()
    await page.get_by_role("link", name="Pessoas").click()
    await expect(page.locator("[name=title]")).to_be_visible()
    lab = {"name": "Laboratório de Medição", "address": "Rua A, 10, Recife", "prefix": "LM", "approval": True}
    await enter(page, "Laboratório", logo=logo, **lab)
    await enter(page, "Pessoas", name="Operador 1", operator=True)
    await enter(page, "Pessoas", name="Gerente 1", title="Gerente técnico", inspector=True, authoriser=True)
    await enter(page, "Clientes", name="Companhia de Gás", address="Av. B, 200, Recife")
    await enter(page, "Estações", company="Companhia de Gás", network="Norte", name="City Gate")
    details = {"unit": "°C", "range": "10", "range_high": "30", "resolution": "0,01"}
    details |= {"station": "Companhia de Gás / Norte / City Gate", "tolerance": "1,5 % da amplitude"}
    await enter(page, "Instrumentos", tag="TT-101", serial="00417", make="Acme", **details)
    for name, unit, expanded, expires in (
        ("PRT-1", "°C", "0,06", "2099-01-01"),
        ("PONTE-1", "°C", "3,584e-5", "2099-01-01"),
        ("VENCIDO", "°C", "0,1", "2021-01-01"),
        ("BALANCA", "bar", "0,001", "2099-01-01"),
    ):
        certificate = {"certificate": "C-1", "date": "2020-01-01", "expires": expires, "resolution": "0,0001"}
        await enter(page, "Padrões", name=name, unit=unit, expanded=expanded, **certificate)


async def test_from_an_empty_register_to_a_pdf_and_a_corrected_live_value(tmp_path, monkeypatch, processes):
    give_pango(monkeypatch)
    Image.new("RGB", (240, 80), "teal").save(logo := tmp_path / "logo.png")
    left = {level: list(pairs) for level, pairs in MAIA.items()}
    readings = [left[level].pop(0) for level in 2 * [*MAIA, *reversed(MAIA)]]

    async def type_rows(page, rows):
        for i in rows:
            await type_in(
                page, **{f"reference.{i}": comma(readings[i][0]), f"indication.{i}": comma(readings[i][1])}
            )

    rig = web_rig(TYPED, tmp_path, "writable = true")
    rig.path.write_text(rig.text)
    processes.start("run", rig.path).says("scanning")
    url = f"http://{rig.outputs['web'].listen}"
    async with opened(url) as page:
        await type_in(page, value="20,00")
        await press(page, "Registrar")
        await expect(page.get_by_text("vale até")).to_be_visible()
        await look(page, "live")
        await page.get_by_role("link", name="Abrir as telas de calibração").click()
        await stock(page, logo)
        await page.get_by_role("link", name="A calibrar").click()
        await type_in(page, company="Companhia de Gás", network="Norte", inspectors="Gerente 1")
        await page.get_by_label("TT-101").check()
        await page.get_by_label("Operador 1").check()
        await look(page, "due")
        await press(page, "Abrir as folhas")
        offered = page.locator("[data-in=references]")
        await expect(offered).to_have_count(2)
        for name in ("PRT-1", "PONTE-1"):
            await page.get_by_label(name).check()
        await type_rows(page, range(10))
        draft = rig.state_dir / "sheets/TT-101.json"
        while not (draft.exists() and '"indication.9":"9,91"' in draft.read_text()):
            await page.wait_for_timeout(100)

    async with opened(f"{url}/calibration") as page:
        await page.get_by_role("link", name="Continuar a folha").click()
        await expect(page.locator('[name="reference.2"]')).to_have_value("20,156")
        await type_rows(page, range(10, 20))
        await type_in(page, temperature="22,5", **{"indication.12": "199,7"})
        await press(page, "Processar")
        await expect(page.get_by_role("alert")).to_have_text(
            "a indicação 199,7 está longe das outras do nível 50 %"
        )
        await look(page, "sheet")
        await type_rows(page, [12])
        await press(page, "Processar")
        await expect(page.locator(".stage")).to_contain_text("χ² = 2,057 com 3 graus de liberdade")
        await expect(page.locator(".stage svg")).to_have_count(2)
        await look(page, "processed")
        with register_of(rig) as register:
            assert register.calibrations("TT-101") == []
        await press(page, "Gravar a calibração")

        live = page.locator("[data-name=t]")
        await expect(live).to_contain_text("sem calibração")
        await look(page, "awaiting")
        await press(page, "Aprovar")
        await expect(page.get_by_text("em vigor")).to_be_visible()
        await expect(live).to_contain_text("20,184 ± 0,060 °Cbom")
        async with page.expect_download(timeout=90_000) as download:
            await page.get_by_role("link", name="Certificado (PDF)").click(no_wait_after=True)
        await (await download.value).save_as(pdf := tmp_path / "certificate.pdf")
        await look(page, "history")
        assert not draft.exists()
    pages = pages_of(pdf.read_bytes())
    assert all(f"LM-0001 Página {n} de {len(pages)}" in text for n, text in enumerate(pages, 1))
    for part in (
        "Companhia de Gás",
        "City Gate",
        "Gerente técnico",
        "22,5 °C",
        "-0,996",
        "20 20,184 0,184 0,060",
    ):
        assert part in " ".join(pages)


async def test_a_capture_is_checked_against_its_level(tmp_path):
    rig = web_rig(TYPED.replace("pt-BR", "en").replace("TT-101", "TT-1"), tmp_path, "writable = true")
    bench = Bench(tmp_path, stocked=False)
    bench.path.write_text(rig.text)
    bench.instrument("TT-1")
    async with (
        served(rig) as site,
        site.scanning(t=14.75),
        opened(f"{site.url}/calibration#sheet/TT-1") as page,
    ):
        capture = page.get_by_role("button", name="Capture")
        await capture.nth(0).click()
        await expect(page.get_by_role("alert")).to_contain_text(
            "the rig reads 14.75 degC, and this level is 10"
        )
        await capture.nth(1).click()
        await expect(page.locator('[name="indication.1"]')).to_have_value("14.75")
        await expect(page.locator("[name=whole_loop]")).to_be_checked()


async def test_a_second_calibration_with_no_daemon(bench):
    markup = "<b id=x>A</b>"
    bench.instrument("TT-1", "--tolerance", 0.5, "--make", markup)
    bench.standard("ANOTHER", "K", 0.1)
    bench.record(rows_of(lambda t: t), date="2024-01-01")
    async with serving(bench.rig, f"127.0.0.1:{free_port()}") as url, opened(f"{url}#sheet/TT-1") as page:
        await expect(page.locator("[data-in=references]").first).to_be_checked()
        await expect(page.get_by_text("No. 1 of 2024-01-01: pass")).to_be_visible()
        await type_in(page, **{"reference.4": "30", "indication.4": "30.3"})
        await type_in(page, date="2025-01-01", operators=markup, levels="0 30 60 100", cycles="1")
        await expect(page.locator('[name="indication.3"]')).to_have_value("30.3")  # it stays with its level
        await type_in(page, adjusted=True, degree="2")
        for i, true in enumerate((10, 16, 22, 30, 30, 22, 16, 10)):
            row = {
                "reference": true,
                "indication": true + true**2 / 3000,
                "reference_left": true,
                "indication_left": true + 0.1,
            }
            await type_in(page, **{f"{name}.{i}": f"{value:.2f}" for name, value in row.items()})
        await press(page, "Process")
        await expect(page.locator(".stage")).to_have_count(2)
        await look(page, "adjusted")
        await type_in(page, notes="Zero adjusted")
        await expect(page.get_by_role("button", name="Store the calibration")).to_have_count(0)
        await press(page, "Process")
        await press(page, "Store the calibration")
        await expect(page.get_by_text("expected to be reached on 2026-05-0")).to_be_visible()
        await page.wait_for_function(
            "() => document.querySelector('.drift').naturalWidth > 0", timeout=90_000
        )
        await look(page, "drift")
        assert await page.locator("#x").count() == 0
    report = bench.report(2)
    assert [len(stage.curve.parameters) for stage in (report.found, report.left)] == [3, 2]
    assert report.conditions.operators == markup


async def test_a_sheet_keeps_the_readings_of_rows_that_go_and_tells_of_a_replacement(bench):
    bench.instrument("TT-1")
    async with serving(bench.rig, f"127.0.0.1:{free_port()}") as url, opened(f"{url}#sheet/TT-1") as page:
        await type_in(page, **{"indication.14": "30.3"})
        await type_in(page, cycles="1")
        await type_in(page, cycles="2")
        await expect(page.locator('[name="indication.14"]')).to_have_value("30.3")
        await expect(page.get_by_text("kept as you type")).to_be_visible()
        put_instrument(bench.rig, "TT-1", {"serial": "NEW-2"}, replace=True)
        await page.reload()
        await expect(page.locator(".caution")).to_contain_text("the tag has NEW-2")


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)
